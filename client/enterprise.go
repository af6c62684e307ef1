package client

import (
	"context"
	"fmt"
	"net/http"
	"net/url"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/discover"
	"github.com/usher-mcp/usher/internal/oauth/oauthclient"
	"github.com/usher-mcp/usher/internal/support/credfile"
)

// Enterprise is MCP's enterprise-managed authorization: the user's identity provider, not a consent
// page, decides. The client trades the user's ID token there for a grant, and takes that to the issuer.
type Enterprise struct {
	// Issuer is the provider: the only party that gets the ID token.
	Issuer string
	// ClientID and ClientSecret are the client's at the provider. The secret may be empty.
	ClientID, ClientSecret string
	// IDToken returns the user's current ID token. It is called for each new access token.
	IDToken func(context.Context) (string, error)
}

// identityAssertion trades the user's ID token at their provider for an identity assertion grant (ID-JAG).
// Neither what the MCP server says nor the hosts that are trusted for it have any bearing on where the ID token goes.
func (a *attempt) identityAssertion(ctx context.Context, login *credfile.Login) (string, error) {
	issuer := a.cfg.Enterprise.Issuer
	issuerURL, err := discover.ParseServer(issuer)
	if err != nil {
		return "", fmt.Errorf("--idp-issuer: %w", err)
	}
	provider := discover.Target{
		URL:    issuerURL,
		Strict: a.target.Strict,
		CAFile: a.target.CAFile,
		Extras: a.target.Extras, // they apply only if the provider is on the server's origin
	}
	via, err := provider.Client(a.cfg.Transport)
	if err != nil {
		return "", err
	}
	if a.cfg.Transport == nil {
		defer via.CloseIdleConnections()
	}
	meta, err := discover.Server(ctx, via, issuer)
	if err != nil {
		return "", err
	}
	// Pin's own error suggests --trust-host, which does not apply to the provider.
	if err := provider.Pin("token_endpoint", meta.TokenEndpoint); err != nil {
		return "", fmt.Errorf("token_endpoint host mismatch: the provider %s names the endpoint %q, "+
			"and an ID token goes only to its own domain, over https. Nothing was sent", issuer, meta.TokenEndpoint)
	}
	return a.exchangeIDToken(ctx, via, meta, login)
}

// exchangeIDToken sends the ID token to the provider's token endpoint (RFC 8693), which the caller has checked.
func (a *attempt) exchangeIDToken(
	ctx context.Context, via *http.Client, provider *oauth.ServerMetadata, login *credfile.Login,
) (string, error) {
	enterprise := a.cfg.Enterprise
	idToken, err := readJWT(ctx, "ID token", enterprise.IDToken)
	if err != nil {
		return "", err
	}
	id := credfile.Identity{ID: enterprise.ClientID, Method: oauth.AuthNone}
	if enterprise.ClientSecret != "" {
		id.Method = oauthclient.SecretMethod(provider)
	}
	form := url.Values{
		"grant_type":           {oauth.GrantExchange},
		"requested_token_type": {oauth.TypeIdentityGrant},
		"audience":             {login.Issuer},
		"subject_token":        {idToken},
		"subject_token_type":   {oauth.TypeID},
	}
	a.target.Overrides.SetResource(form, login.Resource)
	oauthclient.SetScope(form, login.Asked)
	req, err := oauthclient.FormRequest(ctx, provider.TokenEndpoint, id, enterprise.ClientSecret, form)
	if err != nil {
		return "", err
	}
	var reply struct {
		Token string `json:"access_token"`
		Type  string `json:"issued_token_type"`
	}
	secrets := []string{idToken, enterprise.ClientSecret}
	toProvider := oauthclient.Client{Target: a.target, HTTP: via}
	if err := toProvider.Call(req, &reply, secrets); err != nil {
		return "", err
	}
	// Any other token of the provider's must not reach the issuer.
	if reply.Token == "" || reply.Type != oauth.TypeIdentityGrant {
		return "", fmt.Errorf("%q returned no identity assertion grant", provider.TokenEndpoint)
	}
	return reply.Token, nil
}
