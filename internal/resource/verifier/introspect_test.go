package verifier

import (
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/usher-mcp/usher/internal/oauth"
)

func activeReply(changes object) object {
	return changed(object{"active": true, "aud": resourceURL, "sub": "u1"}, changes)
}

func toJSON(o object) string { return string(must(json.Marshal(o))) }

func TestEachMemberOfAnIntrospectionRefusesByItself(t *testing.T) {
	for name, c := range map[string]struct {
		changes object
		reason  string
	}{
		"no iss and no exp":     {nil, ""},
		"a client for sub":      {object{"sub": nil, "client_id": "app"}, ""},
		"a bearer token":        {object{"token_type": "Bearer"}, ""},
		"DPoP with its key":     {object{"token_type": "DPoP", "cnf": object{"jkt": "k"}}, ""},
		"DPoP without its key":  {object{"token_type": "DPoP"}, "does not name"},
		"a refresh token":       {object{"token_type": "refresh_token"}, "not an access token"},
		"not active":            {object{"active": false}, "not active"},
		"another issuer":        {object{"iss": "https://other.test"}, "another issuer"},
		"no audience":           {object{"aud": nil}, "another server"},
		"no subject nor client": {object{"sub": nil}, "no subject"},
		"expired":               {object{"exp": in(-time.Second)}, "has expired"},
	} {
		v, issuer := newVerifier(&Introspection{ClientID: "rs"})
		issuer.reply = toJSON(activeReply(c.changes))
		_, err := v.Verify(t.Context(), "token")
		wantRefusal(t, name, err, c.reason)
	}
}

func TestAnOverlongTokenIsNotSent(t *testing.T) {
	v, issuer := newVerifier(&Introspection{ClientID: "rs"})
	_, err := v.Verify(t.Context(), strings.Repeat("a", maxToken+1))
	wantRefusal(t, "overlong", err, "too long")
	if len(issuer.asked) > 0 {
		t.Error("the issuer was asked")
	}
}

func TestABadIntrospectionReplyDoesNotBlameTheToken(t *testing.T) {
	for name, c := range map[string]struct {
		issuer fakeIssuer
		text   string
	}{
		"no member active": {fakeIssuer{reply: `{}`}, "no member active"},
		"no JSON":          {fakeIssuer{reply: `<html>`}, "invalid character"},
		"too long":         {fakeIssuer{reply: strings.Repeat(" ", maxReply) + `{}`}, "unexpected end"},
		"down":             {fakeIssuer{down: true, reply: "back\nsoon"}, "/introspect answered 503: back?soon"},
	} {
		v, issuer := newVerifier(&Introspection{Endpoint: issuerURL + "/introspect", ClientID: "rs"})
		*issuer = c.issuer
		_, err := v.Verify(t.Context(), "token")
		wantOutage(t, name, err, c.text)
	}
}

func TestADiscoveredEndpointMustBeInTheIssuersDomain(t *testing.T) {
	for _, endpoint := range []string{"", "http://issuer.test/introspect", "https://other.test/introspect"} {
		v, issuer := newVerifier(&Introspection{ClientID: "rs", ClientSecret: "hush"})
		issuer.endpoint = endpoint
		_, err := v.Verify(t.Context(), "token")
		wantOutage(t, endpoint, err, "configure the endpoint")
		if len(issuer.asked) > 0 {
			t.Errorf("%s got the secret", endpoint)
		}
	}
}

func TestHowAnIntrospectionIsAuthenticated(t *testing.T) {
	type credentials struct {
		basic, clientID string
		assertion       bool
	}
	for name, c := range map[string]struct {
		settings Introspection
		want     credentials
	}{
		"a secret": {Introspection{ClientID: "r s", ClientSecret: "a:b"}, credentials{basic: "r+s a%3Ab"}},
		"a key":    {Introspection{ClientID: "rs", PrivateKey: otherKey}, credentials{clientID: "rs", assertion: true}},
		"neither":  {Introspection{ClientID: "rs"}, credentials{clientID: "rs"}},
	} {
		v, issuer := newVerifier(&c.settings)
		issuer.reply = toJSON(activeReply(nil))
		_, err := v.Verify(t.Context(), "token")
		wantRefusal(t, name, err, "")
		r := issuer.asked[0]
		user, password, _ := r.BasicAuth()
		got := credentials{
			basic:     strings.TrimSpace(user + " " + password),
			clientID:  r.PostFormValue("client_id"),
			assertion: r.PostFormValue("client_assertion") != "",
		}
		if got != c.want || r.PostFormValue("token") != "token" || r.Header.Get("Accept") != "application/json" {
			t.Errorf("%s: sent %v with %v", name, r.PostForm, r.Header)
		}
	}
}

func TestAnIntrospectionIsCachedOnlyIfAskedFor(t *testing.T) {
	for ttl, requests := range map[time.Duration]int{0: 2, time.Hour: 1} {
		v, issuer := newVerifier(&Introspection{ClientID: "rs", CacheTTL: ttl})
		issuer.reply = toJSON(activeReply(nil))
		for range 2 {
			_, err := v.Verify(t.Context(), "token")
			wantRefusal(t, ttl.String(), err, "")
		}
		if len(issuer.asked) != requests {
			t.Errorf("with a TTL of %v the issuer was asked %d times", ttl, len(issuer.asked))
		}
	}
}

func TestASignedIntrospectionIsChecked(t *testing.T) {
	const typ, mismatch = oauth.IntrospectionTyp, "another issuer, for another client, or not of this minute"
	reply := func(changes object) object {
		valid := object{"iss": issuerURL, "aud": "rs", "iat": in(0), "token_introspection": activeReply(nil)}
		return changed(valid, changes)
	}
	for name, c := range map[string]struct{ reply, text string }{
		"unchanged":      {sign(issuerKey, typ, reply(nil)) + "\n", ""},
		"unsigned":       {toJSON(activeReply(nil)), "not a JWT of the type"},
		"another typ":    {sign(issuerKey, "JWT", reply(nil)), "not a JWT of the type"},
		"another key":    {sign(otherKey, typ, reply(nil)), "signature"},
		"another issuer": {sign(issuerKey, typ, reply(object{"iss": "https://other.test"})), mismatch},
		"another client": {sign(issuerKey, typ, reply(object{"aud": "other"})), mismatch},
		"old":            {sign(issuerKey, typ, reply(object{"iat": in(-2 * time.Minute)})), mismatch},
		"no result":      {sign(issuerKey, typ, reply(object{"token_introspection": nil})), mismatch},
	} {
		v, issuer := newVerifier(&Introspection{ClientID: "rs", Signed: true})
		issuer.reply = c.reply
		_, err := v.Verify(t.Context(), "token")
		if c.text == "" {
			wantRefusal(t, name, err, "")
		} else {
			wantOutage(t, name, err, c.text)
		}
		if accept := issuer.asked[0].Header.Get("Accept"); accept != "application/"+typ {
			t.Errorf("%s: asked for %s", name, accept)
		}
	}
}
