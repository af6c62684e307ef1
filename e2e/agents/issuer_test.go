package agents

import (
	"crypto/rand"
	"encoding/json"
	"maps"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/oauth"
)

const identityGrantTyp = "oauth-id-jag+jwt"

// issuer imitates an OpenID provider that makes ID-JAGs, and a platform that signs its workloads' JWTs.
type issuer struct {
	*rig.Backend
	*key
	URL   string
	codes sync.Map // to the claims of an ID token
}

// newIssuer trades the ID token "id-token-of-NAME" of its client "desk" for an ID-JAG for Usher's client "agent".
func newIssuer(t *testing.T) *issuer {
	p := &issuer{key: newKey(t)}
	answer := func(r *http.Request) (int, any) {
		self := "http://" + r.Host
		switch r.URL.Path {
		case "/.well-known/openid-configuration":
			return 200, rig.JSON{
				"issuer":                                self,
				"authorization_endpoint":                self + "/auth",
				"token_endpoint":                        self + "/token",
				"jwks_uri":                              self + "/keys",
				"id_token_signing_alg_values_supported": []string{"ES256"},
				"code_challenge_methods_supported":      []string{"S256"},
			}
		case "/keys":
			return 200, jose.JSONWebKeySet{Keys: []jose.JSONWebKey{{Key: p.Public()}}}
		case "/token":
			if who, ok := p.codes.LoadAndDelete(r.FormValue("code")); ok {
				return 200, rig.JSON{
					"access_token": "a",
					"token_type":   "Bearer",
					"expires_in":   1,
					"id_token":     p.jwt(t, "JWT", "usher", who.(rig.JSON)),
				}
			}
			subject, ok := strings.CutPrefix(r.FormValue("subject_token"), "id-token-of-")
			if !ok || r.Header.Get("Authorization") != rig.Basic("desk", "desk-secret") ||
				r.FormValue("requested_token_type") != oauth.TypeIdentityGrant {
				return 400, rig.JSON{"error": "invalid_grant", "error_description": "not for this user"}
			}
			return 200, rig.JSON{
				"issued_token_type": oauth.TypeIdentityGrant,
				"token_type":        "N_A",
				"access_token": p.jwt(t, identityGrantTyp, r.FormValue("audience"), rig.JSON{
					"sub":       subject,
					"client_id": "agent",
					"resource":  r.FormValue("resource"),
					"scope":     r.FormValue("scope"),
					"groups":    []string{"staff"},
				}),
			}
		}
		return 404, nil
	}
	p.Backend = rig.NewBackend(t, func(w http.ResponseWriter, r *http.Request) {
		status, body := answer(r)
		w.Header().Set("Content-Type", "application/json")
		w.WriteHeader(status)
		_ = json.NewEncoder(w).Encode(body)
	})
	p.URL = strings.TrimSuffix(p.Backend.URL, "/mcp")
	return p
}

func (p *issuer) jwt(t testing.TB, typ, audience string, changes ...rig.JSON) string {
	all := rig.JSON{}
	for _, c := range changes {
		maps.Copy(all, c)
	}
	return p.sign(t, typ,
		rig.JSON{"iss": p.URL, "aud": audience, "jti": rand.Text(), "iat": in(0), "exp": in(10 * time.Minute)}, all)
}

// forger has p's name and another key.
func (p *issuer) forger(t testing.TB) *issuer { return &issuer{key: newKey(t), URL: p.URL} }

// signIn takes a person with these claims through the provider corp and the consent page.
func (p *issuer) signIn(t testing.TB, s *site, who rig.JSON) (*rig.Client, rig.Tokens) {
	t.Helper()
	c, b, code := s.Register(t, nil), s.Browser(t), rand.Text()
	request := b.Post(b.Open(c.AuthorizeURL(nil)).Form("provider").With("provider", "corp")).Callback()
	who["nonce"] = request.Get("nonce")
	p.codes.Store(code, who)
	back := request.Get("redirect_uri") + "?" + url.Values{"state": request["state"], "code": {code}}.Encode()
	return c, c.Exchange(b.Open(back).Allow().Code(), nil).Tokens()
}
