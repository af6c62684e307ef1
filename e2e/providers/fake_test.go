package providers

import (
	"crypto/rand"
	"crypto/rsa"
	"encoding/json"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

// secretPrefix starts every code and token of the imitation.
const secretPrefix = "upstream-secret-"

// imitation is an OpenID provider whose codes and refresh tokens work once.
// Under /TENANT/v2.0 it is Entra, for subjects of the form TENANT/OBJECT.
type imitation struct {
	URL           string
	down, removed sync.Map // keys: true, and subjects
	grants        sync.Map // code or refresh token to person
	refreshes     atomic.Int32
	quirks        atomic.Pointer[quirks]
}

// quirks are the ways in which an imitation differs from a provider that works.
type quirks struct {
	replies  map[string]reply // by path, in place of the usual ones
	claims   rig.JSON         // laid over an ID token's
	tokens   rig.JSON         // laid over the token endpoint's reply
	userinfo bool             // it has that endpoint; set it before the first sign-in
}

type reply struct {
	status            int
	contentType, body string
}

type person struct{ subject, group, nonce string }

func newImitation(t *testing.T) *imitation {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	if err != nil {
		t.Fatal(err)
	}
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.RS256, Key: key}, nil)
	if err != nil {
		t.Fatal(err)
	}
	p := new(imitation)
	p.quirks.Store(new(quirks))
	answer := func(r *http.Request) (int, any) {
		if _, down := p.down.Load(true); down {
			return 503, nil
		}
		switch r.URL.Path {
		case "/keys":
			return 200, jose.JSONWebKeySet{Keys: []jose.JSONWebKey{{Key: &key.PublicKey}}}
		case "/userinfo":
			found, _ := p.grants.Load(strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer "))
			who, _ := found.(person)
			return 200, rig.JSON{"sub": who.subject}
		case "/token":
			if r.FormValue("refresh_token") != "" {
				p.refreshes.Add(1)
			}
			found, ok := p.grants.LoadAndDelete(r.FormValue("code") + r.FormValue("refresh_token"))
			who, _ := found.(person)
			if _, gone := p.removed.Load(who.subject); gone || !ok {
				return 400, rig.JSON{"error": "invalid_grant"}
			}
			claims := rig.JSON{
				"iss":                p.URL,
				"aud":                "usher",
				"sub":                who.subject,
				"nonce":              who.nonce,
				"groups":             []string{who.group},
				"preferred_username": who.subject,
				"name":               who.subject,
				"iat":                time.Now().Unix(),
				"exp":                time.Now().Add(time.Hour).Unix(),
			}
			if tenant, object, ok := strings.Cut(who.subject, "/"); ok {
				claims["iss"], claims["tid"], claims["oid"] = p.URL+"/"+tenant+"/v2.0", tenant, object
			}
			maps.Copy(claims, p.quirks.Load().claims)
			id, err := jwt.Signed(signer).Claims(claims).Serialize()
			if err != nil {
				t.Error(err)
			}
			tokens := rig.JSON{
				"access_token": p.grant(who), "refresh_token": p.grant(who), "id_token": id,
				"token_type": "Bearer", "expires_in": 3600,
			}
			maps.Copy(tokens, p.quirks.Load().tokens)
			return 200, tokens
		}
		path := strings.TrimSuffix(r.URL.Path, "/.well-known/openid-configuration")
		metadata := rig.JSON{
			"issuer":                                p.URL + strings.Replace(path, "common", "{tenantid}", 1),
			"authorization_endpoint":                p.URL + "/auth",
			"token_endpoint":                        p.URL + "/token",
			"jwks_uri":                              p.URL + "/keys",
			"id_token_signing_alg_values_supported": []string{"RS256"},
			"code_challenge_methods_supported":      []string{"S256"},
		}
		if p.quirks.Load().userinfo {
			metadata["userinfo_endpoint"] = p.URL + "/userinfo"
		}
		return 200, metadata
	}
	s := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if fixed, ok := p.quirks.Load().replies[r.URL.Path]; ok {
			w.Header().Set("Content-Type", fixed.contentType)
			w.WriteHeader(fixed.status)
			_, _ = io.WriteString(w, fixed.body)
			return
		}
		status, body := answer(r)
		w.Header().Set("Content-Type", "application/json")
		w.WriteHeader(status)
		_ = json.NewEncoder(w).Encode(body)
	}))
	p.URL = "http://" + s.Listener.Addr().String()
	s.Start()
	t.Cleanup(s.Close)
	return p
}

func (p *imitation) grant(who person) string {
	secret := secretPrefix + rand.Text()
	p.grants.Store(secret, who)
	return secret
}

// approve returns the address to which an authorization request's answer goes.
func (p *imitation) approve(request url.Values, subject, group string) string {
	code := p.grant(person{subject, group, request.Get("nonce")})
	return request.Get("redirect_uri") + "?" + url.Values{"state": {request.Get("state")}, "code": {code}}.Encode()
}
