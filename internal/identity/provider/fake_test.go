package provider

import (
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/support/safehttp"
)

type obj = map[string]any

var attempt = Attempt{State: "s", Nonce: "n", Verifier: "v"}

// fake is the transport of a Provider, and answers for every host.
type fake struct {
	*Provider
	t                    *testing.T
	key                  ed25519.PrivateKey
	meta, id, info, sent obj
	replies              map[string]any // by the last part of the path, with ?2 for a second page
	status               map[string]int
}

func newFake(t *testing.T, c config.Provider) *fake {
	guard, err := safehttp.New(safehttp.Options{})
	want(t, err, nil)
	c.ClientID, c.ClientSecret = "usher", "hush"
	f := &fake{Provider: New(c, "https://usher.test/cb", guard), t: t, status: map[string]int{}}
	f.client = &http.Client{Transport: f}
	f.key = ed25519.NewKeyFromSeed(make([]byte, 32))
	base := strings.TrimSuffix(f.Issuer(), "/")
	f.meta = obj{
		"issuer":                 f.Issuer(),
		"authorization_endpoint": base + "/auth",
		"token_endpoint":         base + "/token",
		"userinfo_endpoint":      base + "/info",
		"jwks_uri":               base + "/keys",
	}
	f.id = obj{"iss": f.Issuer(), "sub": "1", "aud": "usher", "nonce": "n", "exp": time.Now().Add(time.Hour).Unix()}
	f.info, f.sent = obj{"sub": "1"}, obj{"access_token": "a"}
	f.replies = obj{
		"openid-configuration": f.meta, "info": f.info, "token": f.sent, "access_token": f.sent,
		"keys": jose.JSONWebKeySet{Keys: []jose.JSONWebKey{{Key: f.key.Public()}}},
	}
	return f
}

func (f *fake) RoundTrip(r *http.Request) (*http.Response, error) {
	name := r.URL.Path[strings.LastIndex(r.URL.Path, "/")+1:]
	w := httptest.NewRecorder()
	w.Header().Set("Content-Type", "application/json")
	if r.URL.Query().Get("page") == "2" {
		name += "?2"
	} else if f.replies[name+"?2"] != nil {
		w.Header().Set("Link", `<https://elsewhere.test/>; rel="next"`)
	}
	if r.PostFormValue("code") != "" {
		want(f.t, r.PostFormValue("code_verifier"), "v")
	}
	delete(f.sent, "id_token")
	if f.id != nil {
		signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.EdDSA, Key: f.key}, nil)
		want(f.t, err, nil)
		payload, err := json.Marshal(f.id)
		want(f.t, err, nil)
		signed, err := signer.Sign(payload)
		want(f.t, err, nil)
		f.sent["id_token"], err = signed.CompactSerialize()
		want(f.t, err, nil)
	}
	w.WriteHeader(max(200, f.status[name]))
	err := json.NewEncoder(w).Encode(f.replies[name])
	return w.Result(), err
}

func (f *fake) finish(query string) (*Identity, *Tokens, error) {
	q, err := url.ParseQuery(query)
	want(f.t, err, nil)
	return f.Finish(f.t.Context(), attempt, q)
}

// signIn adds claims to the ID token and to userinfo, and must succeed.
func (f *fake) signIn(id, info obj) (*Identity, *Tokens) {
	f.t.Helper()
	maps.Copy(f.id, id)
	maps.Copy(f.info, info)
	who, tokens, err := f.finish("code=c")
	want(f.t, err, nil)
	return who, tokens
}

func want(t *testing.T, got, expected any) {
	t.Helper()
	if got != expected {
		t.Fatalf("got %v, want %v", got, expected)
	}
}

func wantError(t *testing.T, err error, text string, refusal bool) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) || errors.Is(err, ErrRefused) != refusal ||
		strings.Contains(err.Error(), "hush") {
		t.Errorf("got %v, want %q, refusal %v and no secret", err, text, refusal)
	}
}
