package verifier

import (
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"maps"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/usher-mcp/usher/internal/resource"
)

const (
	issuerURL   = "https://issuer.test"
	resourceURL = "https://mcp.test/mcp"
)

type object = map[string]any

var (
	issuerKey = ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	otherKey  = ed25519.NewKeyFromSeed([]byte(strings.Repeat("x", ed25519.SeedSize)))
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// fakeIssuer stands in for the network, and answers for every host.
type fakeIssuer struct {
	down     bool
	endpoint string // the introspection endpoint in its metadata
	reply    string // of that endpoint
	asked    []*http.Request
}

func (f *fakeIssuer) RoundTrip(r *http.Request) (*http.Response, error) {
	w := httptest.NewRecorder()
	if f.down {
		w.WriteHeader(http.StatusServiceUnavailable)
	}
	var err error
	switch r.URL.Path {
	case "/keys":
		err = json.NewEncoder(w).Encode(jose.JSONWebKeySet{Keys: []jose.JSONWebKey{{Key: issuerKey.Public()}}})
	case "/introspect":
		f.asked = append(f.asked, r)
		_, err = w.WriteString(f.reply)
	default:
		metadata := object{"issuer": issuerURL, "jwks_uri": issuerURL + "/keys", "introspection_endpoint": f.endpoint}
		err = json.NewEncoder(w).Encode(metadata)
	}
	return w.Result(), err
}

func newVerifier(introspection *Introspection) (*Verifier, *fakeIssuer) {
	f := &fakeIssuer{endpoint: issuerURL + "/introspect"}
	client := &http.Client{Transport: f}
	return New(Config{Issuer: issuerURL, Resource: resourceURL, Client: client, Introspection: introspection}), f
}

// changed returns base with changes, in which nil removes a member.
func changed(base, changes object) object {
	maps.Copy(base, changes)
	maps.DeleteFunc(base, func(_ string, value any) bool { return value == nil })
	return base
}

func in(d time.Duration) int64 { return time.Now().Add(d).Unix() }

func validClaims(changes object) object {
	return changed(object{"iss": issuerURL, "aud": resourceURL, "sub": "u1", "exp": in(time.Hour)}, changes)
}

func sign(key ed25519.PrivateKey, typ string, claims object) string {
	options := new(jose.SignerOptions)
	if typ != "" {
		options.WithType(jose.ContentType(typ))
	}
	signer := must(jose.NewSigner(jose.SigningKey{Algorithm: jose.EdDSA, Key: key}, options))
	return must(jwt.Signed(signer).Claims(claims).Serialize())
}

// wantRefusal checks that err blames the token for reason. An empty reason wants no error.
func wantRefusal(t *testing.T, name string, err error, reason string) {
	t.Helper()
	if reason == "" && err == nil {
		return
	}
	if reason == "" || !errors.Is(err, resource.ErrInvalidToken) || !strings.Contains(err.Error(), reason) {
		t.Errorf("%s: got %v, want the refusal %q", name, err, reason)
	}
}

// wantOutage checks that err has text, and does not blame the token.
func wantOutage(t *testing.T, name string, err error, text string) {
	t.Helper()
	if err == nil || errors.Is(err, resource.ErrInvalidToken) || !strings.Contains(err.Error(), text) {
		t.Errorf("%s: got %v, want the outage %q", name, err, text)
	}
}
