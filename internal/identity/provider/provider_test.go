package provider

import (
	"bytes"
	"crypto/ed25519"
	"fmt"
	"maps"
	"strings"
	"testing"
	"time"

	"github.com/usher-mcp/usher/internal/config"
)

var generic = config.Provider{Issuer: "https://id.example.com/"}

func TestSignInFailures(t *testing.T) {
	for text, spoil := range map[string]func(*fake){
		"nonce":              func(f *fake) { f.id["nonce"] = "x" },
		"audience":           func(f *fake) { f.id["aud"] = "x" },
		"azp":                func(f *fake) { f.id["aud"] = []string{"usher", "x"} },
		"at_hash":            func(f *fake) { f.id["at_hash"] = "x" },
		"expired":            func(f *fake) { f.id["exp"] = 1 },
		"different provider": func(f *fake) { f.id["iss"] = "https://id.example.com" },
		"signature":          func(f *fake) { f.key = ed25519.NewKeyFromSeed(bytes.Repeat([]byte{1}, 32)) },
		"no ID token":        func(f *fake) { f.id = nil },
		"different users":    func(f *fake) { f.info["sub"] = "2" },
		"answered 503":       func(f *fake) { f.status["info"] = 503 },
		"calls itself":       func(f *fake) { f.meta["issuer"] = "https://id.example.com" },
		"trust_hosts":        func(f *fake) { f.meta["token_endpoint"] = "https://example.net/token" },
		"userinfo_endpoint":  func(f *fake) { f.meta["userinfo_endpoint"] = "https://example.net/info" },
		"not an https":       func(f *fake) { f.meta["authorization_endpoint"] = "javascript:x" },
		"lacks the iss":      func(f *fake) { f.meta["authorization_response_iss_parameter_supported"] = true },
	} {
		f := newFake(t, generic)
		spoil(f)
		_, _, err := f.finish("code=c")
		wantError(t, err, text, false)
	}
	for query, text := range map[string]string{
		"error=access_denied":       "cancelled",
		"error=access_denied&iss=x": "issuer",
		"code=a&code=b":             "repeats",
		"":                          "no code",
	} {
		_, _, err := newFake(t, generic).finish(query)
		wantError(t, err, text, text == "cancelled")
	}
}

func TestOnlyAVerifiedAddressCounts(t *testing.T) {
	const a = "a@example.com"
	for _, tt := range []struct {
		id, info obj
		assume   bool
		email    string
	}{
		{nil, obj{"email": a, "email_verified": true}, false, a},
		{obj{"email": a}, nil, false, ""},
		{obj{"email": a}, nil, true, a},
		{obj{"email": a, "email_verified": "false"}, nil, true, ""},
		{obj{"email": a}, obj{"email": "b@example.net", "email_verified": true}, false, ""},
	} {
		settings := config.Provider{Issuer: generic.Issuer, AssumeEmailVerified: tt.assume}
		id, _ := newFake(t, settings).signIn(tt.id, tt.info)
		want(t, id.Email, tt.email)
	}
}

func TestRecheckTellsRemovalFromOutage(t *testing.T) {
	for _, tt := range []struct {
		status  int
		code    string
		refusal bool
	}{
		{400, "invalid_grant", true},
		{200, "bad_refresh_token", true},
		{401, "invalid_client", false},
		{429, "invalid_grant", false},
		{500, "invalid_grant", false},
	} {
		f := newFake(t, generic)
		f.status["token"], f.replies["token"] = tt.status, obj{"error": tt.code, "error_description": "hush"}
		_, _, err := f.Recheck(t.Context(), "1", Tokens{Refresh: "r"})
		wantError(t, err, "", tt.refusal)
	}
}

func TestPartialAnswersLoseNothing(t *testing.T) {
	f := newFake(t, generic)
	f.sent["refresh_token"], f.sent["refresh_expires_in"] = "r1", 0
	id, tokens := f.signIn(obj{"groups": []string{"b", "a"}}, nil)
	want(t, fmt.Sprint(id.Groups, tokens.RefreshExpiry.IsZero()), "[a b] true")
	_, _, err := f.Recheck(t.Context(), "2", *tokens)
	wantError(t, err, "another user", true)

	f.sent["refresh_token"], f.status["info"] = "r2", 503
	_, tokens, err = f.Recheck(t.Context(), "1", *tokens)
	wantError(t, err, "503", false)
	want(t, tokens.Refresh, "r2")

	f.id, f.status["info"], f.sent["refresh_token"] = nil, 200, ""
	id, tokens, err = f.Recheck(t.Context(), "1", *tokens)
	want(t, fmt.Sprint(id, err, tokens.Refresh == "r2"), "<nil> <nil> true")

	f.status["token"] = 500
	id, _, err = f.Recheck(t.Context(), "1", Tokens{Refresh: "r", RefreshExpiry: time.Unix(1, 0)})
	want(t, id == nil && err == nil, true)
}

func TestLeavingTheLastGroupIsSeenInUserinfo(t *testing.T) {
	f := newFake(t, generic)
	_, tokens := f.signIn(nil, obj{"groups": "a"})
	delete(f.info, "groups")
	id, _, err := f.Recheck(t.Context(), "1", *tokens)
	want(t, err == nil && id != nil && id.Groups == nil, true)
}

func TestGoogleAfterAnOutage(t *testing.T) {
	f := newFake(t, config.Provider{Type: "google"})
	f.meta["token_endpoint"], f.status["openid-configuration"] = "https://oauth2.googleapis.com/token", 503
	_, err := f.AuthURL(t.Context(), attempt)
	wantError(t, err, "503", false)
	clear(f.status)
	address, err := f.AuthURL(t.Context(), attempt)
	want(t, err, nil)
	for _, part := range []string{
		"access_type=offline",
		"prompt=consent",
		"code_challenge_method=S256",
		"nonce=n",
		"state=s",
	} {
		want(t, strings.Contains(address, part), true)
	}
	id, _ := f.signIn(obj{"email": "a@example.com", "email_verified": true}, nil)
	want(t, *id.Domain, "")
	id, _ = f.signIn(obj{"hd": "example.com"}, nil)
	want(t, *id.Domain, "example.com")
}

func TestGitHubReadsEveryPage(t *testing.T) {
	f := newFake(t, config.Provider{Type: "github", GroupPrefix: "gh/"})
	org := obj{"login": "Acme"}
	maps.Copy(f.replies, obj{
		"user": obj{"id": 7, "login": "a"}, "orgs": []obj{org},
		"emails": []obj{{"email": "a@example.com", "primary": true}, {"email": "b@example.com", "verified": true}},
		"teams":  []obj{{"slug": "x", "organization": org}}, "teams?2": []obj{{"slug": "y", "organization": org}},
	})
	id, tokens, err := f.finish("code=c&iss=https://github.com/login/oauth")
	want(t, err, nil)
	want(t, fmt.Sprintln(id.Subject, id.Email, id.Groups), "7 b@example.com [gh/acme gh/acme/x gh/acme/y]\n")
	for _, status := range []int{401, 403} {
		f.status["teams?2"] = status
		_, _, err = f.Recheck(t.Context(), "7", *tokens)
		wantError(t, err, "", status == 401)
	}
}

func TestMicrosoftTenants(t *testing.T) {
	issuer := func(tenant string) string { return "https://login.microsoftonline.com/" + tenant + "/v2.0" }
	f := newFake(t, config.Provider{Type: "microsoft", Tenants: []string{"t", "u"}})
	f.meta["issuer"] = issuer("{tenantid}")
	id, _ := f.signIn(obj{"iss": issuer("t"), "tid": "t", "oid": "o", "email": "a@example.com"}, nil)
	want(t, id.Subject+id.Email, "t/o")
	id, _ = f.signIn(obj{"xms_edov": true}, nil)
	want(t, id.Email, "a@example.com")
	f.id["_claim_names"] = obj{"groups": "src1"}
	f.id["_claim_sources"] = obj{"src1": obj{"endpoint": "https://graph.test/"}}
	_, _, err := f.finish("code=c")
	wantError(t, err, "too many groups", true)
	f.config.Claims.Groups = "roles"
	id, _ = f.signIn(obj{"roles": []string{"r"}}, nil)
	want(t, fmt.Sprint(id.Groups), "[r]")
	f.id["iss"] = issuer("x")
	_, _, err = f.finish("code=c")
	wantError(t, err, "issuer", false)
	f.id["tid"] = "x"
	_, _, err = f.finish("code=c")
	wantError(t, err, "tenant", true)
}

func TestAccountsOfAnotherIssuerAreUnknown(t *testing.T) {
	entra := newFake(t, config.Provider{Type: "microsoft", Tenants: []string{"t", "u"}})
	want(t, entra.Knows("https://login.microsoftonline.com/t/v2.0", "t/o"), true)
	want(t, entra.Knows(entra.Issuer(), "x/o"), false)
	want(t, entra.Knows("https://login.example.com/t/v2.0", "t/o"), false)
	other := newFake(t, generic)
	want(t, other.Knows(generic.Issuer, "1"), true)
	want(t, other.Knows(generic.Issuer+"realm", "1"), false)
}
