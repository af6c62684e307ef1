package live

import (
	"net/url"
	"slices"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

// ProviderOptions configures oidc-provider.
type ProviderOptions struct {
	Clients       []rig.JSON          `json:"clients,omitempty"`       // metadata, as in RFC 7591
	Accounts      map[string]rig.JSON `json:"accounts,omitempty"`      // claims, by sub
	Resources     map[string]string   `json:"resources,omitempty"`     // the scope of each audience of JWT access tokens
	Configuration rig.JSON            `json:"configuration,omitempty"` // oidc-provider's own settings
}

// Provider is a running oidc-provider. Its endpoints are /auth, /token, /me and /jwks.
type Provider struct{ Issuer string }

// StartProvider runs oidc-provider on loopback until the test ends.
func StartProvider(t testing.TB, o ProviderOptions) Provider {
	t.Helper()
	return Provider{Start(t, "provider.js", rig.Text(t, o)).Line()}
}

// SignIn opens target, which leads to the provider's page, and goes on as account.
// An unknown account ends in access_denied.
func (p Provider) SignIn(b *rig.Browser, target, account string) *rig.Page {
	b.Origins = append(slices.Clip(b.Origins), p.Issuer)
	return b.Post(rig.Form{Action: b.Open(target).Want(200).URL, Values: url.Values{"account": {account}}})
}
