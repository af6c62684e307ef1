package live

import (
	"encoding/json"
	"net/url"
	"slices"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

// ProviderOptions configures oidc-provider.
type ProviderOptions struct {
	// Clients holds each client's metadata, as in RFC 7591.
	Clients []rig.JSON `json:"clients,omitempty"`
	// Accounts holds each account's claims, by sub.
	Accounts map[string]rig.JSON `json:"accounts,omitempty"`
	// Resources holds the scope of each audience of JWT access tokens.
	Resources map[string]string `json:"resources,omitempty"`
	// Configuration holds oidc-provider's own settings.
	Configuration rig.JSON `json:"configuration,omitempty"`
}

// Provider is a running oidc-provider. Its endpoints are /auth, /token, /me and /jwks.
type Provider struct {
	Issuer string
	script *Script
}

// StartProvider runs oidc-provider on loopback until the test ends.
func StartProvider(t testing.TB, o ProviderOptions) Provider {
	t.Helper()
	script := Start(t, "provider.js", rig.Text(t, o))
	return Provider{Issuer: script.Line(), script: script}
}

// ClientOf returns the metadata of Usher as a client, for the provider that
// it calls name. Its client_id is "usher" and its client_secret "secret".
func ClientOf(usherURL, name string) rig.JSON {
	return rig.JSON{
		"client_id":     "usher",
		"client_secret": "secret",
		"grant_types":   []string{"authorization_code", "refresh_token"},
		"redirect_uris": []string{usherURL + "/oauth/callback/" + name},
	}
}

// SetAccount replaces an account's claims. Nil removes the account.
func (p Provider) SetAccount(t testing.TB, sub string, claims rig.JSON) {
	t.Helper()
	check(t, json.NewEncoder(p.script.stdin).Encode(rig.JSON{sub: claims}))
	p.script.Line() // the script confirms the change
}

// SignIn opens target, which leads to the provider's page, and goes on as account.
// An unknown account ends in access_denied.
func (p Provider) SignIn(b *rig.Browser, target, account string) *rig.Page {
	b.Origins = append(slices.Clip(b.Origins), p.Issuer)
	page := b.Open(target).Want(200)
	return b.Post(rig.Form{Action: page.URL, Values: url.Values{"account": {account}}})
}
