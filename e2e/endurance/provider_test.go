//go:build linux

package endurance

import (
	"crypto/ed25519"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/usher-mcp/usher/e2e/rig"
)

// provider is an OpenID provider with one user. Its code is the request's nonce.
type provider struct {
	url             string
	hangs, disowned atomic.Bool
}

func newProvider(t *testing.T) *provider {
	public, private, err := ed25519.GenerateKey(nil)
	check(t, err)
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.EdDSA, Key: private}, nil)
	check(t, err)
	p := new(provider)
	p.url = strings.TrimSuffix(rig.NewBackend(t, func(w http.ResponseWriter, r *http.Request) {
		if p.hangs.Load() {
			<-r.Context().Done()
			return
		}
		w.Header().Set("Content-Type", "application/json")
		issuer := "http://" + r.Host
		var reply any = rig.JSON{
			"issuer":                 issuer,
			"authorization_endpoint": issuer + "/auth",
			"token_endpoint":         issuer + "/token",
			"jwks_uri":               issuer + "/keys",
		}
		switch {
		case r.URL.Path == "/keys":
			reply = jose.JSONWebKeySet{Keys: []jose.JSONWebKey{{Key: public}}}
		case p.disowned.Load():
			w.WriteHeader(http.StatusBadRequest)
			reply = rig.JSON{"error": "invalid_grant"}
		case r.URL.Path == "/token":
			id, err := jwt.Signed(signer).Claims(rig.JSON{
				"iss":   issuer,
				"aud":   "usher",
				"sub":   "ann",
				"nonce": r.FormValue("code"),
				"iat":   time.Now().Unix(),
				"exp":   time.Now().Add(time.Hour).Unix(),
			}).Serialize()
			if err != nil {
				t.Error(err)
			}
			reply = rig.JSON{
				"access_token":  "a",
				"refresh_token": "r",
				"id_token":      id,
				"token_type":    "Bearer",
				"expires_in":    3600,
			}
		}
		_ = json.NewEncoder(w).Encode(reply)
	}).URL, "/mcp")
	return p
}

func TestAHangingProvider(t *testing.T) {
	t.Parallel()
	p := newProvider(t)
	s := start(t, prepare(t, rig.Options{
		YAML: fmt.Sprintf(`providers: {corp: {issuer: %q, client_id: usher, client_secret: s, allow: ["*"]}}`, p.url),
	}, nil))
	// leave takes a new browser to the provider, and returns its way back.
	leave := func() (back func() *rig.Page) {
		b := s.Browser(t)
		q := b.Post(b.Open(s.client.AuthorizeURL(nil)).Form("provider").With("provider", "corp")).Callback()
		return func() *rig.Page {
			return b.Open(q.Get("redirect_uri") + "?" + url.Values{
				"state": {q.Get("state")},
				"code":  {q.Get("nonce")},
			}.Encode())
		}
	}
	login := func() rig.Tokens { return s.client.Exchange(leave()().Allow().Code(), nil).Tokens() }
	tokens, settled := login(), s.watchLeaks()
	var away []func() *rig.Page
	for range crowd {
		away = append(away, leave())
	}

	p.hangs.Store(true)
	signIns := together(t, crowd, func(i int) *rig.Response { return away[i]().Response })
	refreshes := together(t, sized(2, crowd), func(int) *rig.Response { return s.client.Refresh(tokens.Refresh, nil) })
	rig.CallTool(t, s.MCP, tokens.Access, "echo", nil).Want(200)
	s.login()
	for _, res := range refreshes() {
		tokens = res.Tokens()
	}
	for _, res := range signIns() {
		if to := res.Want(303).Header.Get("Location"); !strings.HasPrefix(to, rig.Redirect+"?error=server_error&") {
			t.Fatalf("a sign-in ended at %s", to)
		}
	}
	s.wantLogged("cannot check a user with the provider")
	s.wantLogged("ask the token endpoint")

	p.hangs.Store(false)
	login()
	tokens = s.client.Refresh(tokens.Refresh, nil).Tokens()
	p.disowned.Store(true)
	rig.Eventually(t, "the provider to be heeded again", func() bool {
		res := s.client.Refresh(tokens.Refresh, nil).Want(200, 400)
		if res.Status == 200 {
			tokens = res.Tokens()
		}
		return res.Status == 400
	})
	settled()
}
