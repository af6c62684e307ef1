package issue

import (
	"errors"
	"testing"
	"time"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/store"
)

// requestWithKey returns a request with a new DPoP proof of key, or with none if key is empty.
func requestWithKey(t *testing.T, key string) *Request {
	req := newRequest(t, selfRegistered(), "")
	if key != "" {
		req.Proof = newProof(key)
	}
	return req
}

func TestTokenIsBoundToTheKeyOfItsProof(t *testing.T) {
	f := newFixture(t)
	for _, tt := range []struct{ granted, key, want string }{
		{"files: read", "", "Bearer "},
		{"files: read", "key", "DPoP key"},
		{"bound: read", "key", "DPoP key"},
		{"bound: read", "", oauth.InvalidProof},
		{"files: read; bound: read", "", oauth.InvalidProof},
	} {
		prepared, err := f.ForGrant(t.Context(), requestWithKey(t, tt.key), newGrant("alice-id", tt.granted))
		var says string
		if err == nil {
			says = prepared.Response.TokenType + " " + f.claims(prepared.Response.AccessToken).Bound.Key
		}
		if got := outcome(says, err); got != tt.want {
			t.Errorf("%s with the key %q: got %q, want %q", tt.granted, tt.key, got, tt.want)
		}
	}
}

func TestProofServesOneRequest(t *testing.T) {
	f := newFixture(t)
	grant := newGrant("alice-id", "files: read")
	first := requestWithKey(t, "key")
	for range 2 { // a request that loses a race prepares its token again
		_, err := f.ForGrant(t.Context(), first, grant)
		check(t, err)
	}
	second := requestWithKey(t, "")
	second.Proof = first.Proof
	if _, err := f.ForGrant(t.Context(), second, grant); !oauth.Is(err, oauth.InvalidProof) || len(f.recorded) != 1 {
		t.Errorf("got %v, and recorded %v", err, f.recorded)
	}
}

func TestBoundCredentialNeedsItsKey(t *testing.T) {
	f := newFixture(t)
	for _, tt := range []struct {
		boundTo, proves string
		mayChange       bool
		want            string
	}{
		{"", "", false, "ok"},
		{"", "key", false, "ok"},
		{"key", "key", false, "ok"},
		{"key", "other", false, oauth.InvalidGrant},
		{"key", "", false, oauth.InvalidGrant},
		{"key", "other", true, "ok"},
		{"key", "", true, oauth.InvalidGrant},
	} {
		err := f.RequireKey(t.Context(), requestWithKey(t, tt.proves), tt.boundTo, tt.mayChange)
		if got := outcome("ok", err); got != tt.want {
			t.Errorf("%+v: got %q", tt, got)
		}
	}
}

func TestFirstProofBindsAGrant(t *testing.T) {
	f := newFixture(t)
	grant := newGrant("alice-id", "files: read")
	grant.ExpiresAt = time.Now().Add(time.Hour)
	check(t, f.Store.AddGrant(t.Context(), grant))
	for _, step := range []struct {
		proves, wantKey string
		wantErr         error
	}{
		{"", "", nil},
		{"first", "first", nil},
		{"second", "first", store.ErrExists},
		{"first", "first", nil},
	} {
		unbound := *grant // as a request read it before any of the others wrote
		err := f.BindGrant(t.Context(), requestWithKey(t, step.proves), &unbound)
		if !errors.Is(err, step.wantErr) {
			t.Errorf("%+v: got %v", step, err)
		}
		stored, err := f.Store.Grant(t.Context(), grant.ID)
		check(t, err)
		if stored.DPoPKey != step.wantKey {
			t.Errorf("%+v: the grant is bound to %q", step, stored.DPoPKey)
		}
	}
}
