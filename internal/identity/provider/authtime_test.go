package provider

import (
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/usher-mcp/usher/internal/config"
)

func TestANewSignInMustBeRecent(t *testing.T) {
	f, again := newFake(t, config.Provider{Type: config.ProviderOIDC, Issuer: "https://id.test"}), attempt
	again.Reauthenticate = true
	finish := func(a Attempt, authTime any) error {
		f.id["auth_time"] = authTime
		_, _, err := f.Finish(t.Context(), a, url.Values{"code": {"c"}})
		return err
	}
	for _, a := range []Attempt{attempt, again} {
		to, err := f.AuthURL(t.Context(), a)
		want(t, err, nil)
		want(t, strings.Contains(to, "max_age=300"), a.Reauthenticate)
	}
	old := time.Now().Add(-7 * time.Minute).Unix()
	want(t, finish(attempt, old), nil)
	want(t, finish(again, time.Now().Unix()), nil)
	want(t, finish(again, nil), nil)
	wantError(t, finish(again, old), "did not ask you to sign in again", true)
	wantError(t, finish(again, "yesterday"), "auth_time is not a number", false)
}
