package assertion

import (
	"context"
	"crypto/ed25519"
	"errors"
	"net/http"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/oauth/jwks"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/support/limit"
	"github.com/usher-mcp/usher/internal/support/safehttp"
)

// blocked stands in for a network on which every host is private.
type blocked struct{}

func (blocked) RoundTrip(*http.Request) (*http.Response, error) { return nil, safehttp.ErrBlocked }

func TestAKeyURLDoesNotRevealInternalNames(t *testing.T) {
	key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.EdDSA, Key: key}, nil)
	if err != nil {
		t.Fatal(err)
	}
	audience := []string{"https://usher.test"}
	raw, err := jwt.Signed(signer).Claims(jwt.Claims{
		Issuer: "app", Subject: "app", Audience: audience, Expiry: jwt.NewNumericDate(time.Now().Add(time.Hour)),
	}).Serialize()
	if err != nil {
		t.Fatal(err)
	}
	clients := NewClients(&http.Client{Transport: blocked{}}, nil)
	for host, refused := range map[string]bool{"wiki.test": false, "127.0.0.1": true, "localhost": true} {
		client := &store.Client{ID: "app", KeysURL: "https://" + host + "/keys"}
		err := clients.Verify(t.Context(), client, Parse(raw), audience)
		if errors.Is(err, ErrInvalid) != refused || errors.Is(err, safehttp.ErrBlocked) == refused {
			t.Errorf("%s: %v", host, err)
		}
	}
}

func TestRefusedAssertionsUseUpTheLimitOnWork(t *testing.T) {
	synctest.Test(t, func(t *testing.T) { // in which no time passes
		work := limit.NewWork(func(context.Context, audit.Event) {})
		clients := NewClients(nil, work)
		for range time.Second / jwks.SlowestCheck {
			clients.CountRefused(t.Context())
		}
		if work.Take(t.Context(), jwks.SlowestCheck) == nil {
			t.Error("another slow signature would be checked")
		}
	})
}

func TestAClientAssertionMustBeTheClientsOwn(t *testing.T) {
	clients := NewClients(nil, nil)
	client := &store.Client{ID: "app", Keys: trustedSet}
	for name, c := range map[string]struct {
		assertion *JWT
		reason    string
	}{
		"no typ":           {signed(trustedKey, ""), ""},
		"the typ JWT":      {signed(trustedKey, "JWT"), ""},
		"its own typ":      {signed(trustedKey, "client-authentication+jwt"), ""},
		"another typ":      {signed(trustedKey, "at+jwt"), "its typ"},
		"no JWT":           {Parse("opaque"), "no JWT"},
		"another issuer":   {signed(trustedKey, "", object{"iss": "other"}), "iss and sub"},
		"another subject":  {signed(trustedKey, "", object{"sub": "other"}), "iss and sub"},
		"another audience": {signed(trustedKey, "", object{"aud": "other"}), "its aud"},
		"too long a life":  {signed(trustedKey, "", object{"exp": in(2 * time.Hour)}), "longer than"},
		"another key":      {signed(otherKey, ""), "signature"},
	} {
		wantRefusal(t, name, clients.Verify(t.Context(), client, c.assertion, []string{usherURL}), c.reason)
	}
	err := clients.Verify(t.Context(), &store.Client{ID: "app"}, signed(trustedKey, ""), []string{usherURL})
	wantRefusal(t, "a client without keys", err, "has no keys")
}
