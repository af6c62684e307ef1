package client

import (
	"context"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/oauthclient"
	"github.com/usher-mcp/usher/internal/support/credfile"
)

// identify decides under which client id login is made, and sets login.Client unless it is set already. In order of
// preference, the client is pre-registered, has a metadata document, or registers itself. redirect is the
// callback's address, or empty for a grant that has none.
func (a *attempt) identify(
	ctx context.Context, login *credfile.Login, meta *oauth.ServerMetadata, redirect string,
) error {
	method := oauth.AuthNone
	if a.cfg.PrivateKey != nil {
		method = oauth.AuthKey
	}
	switch {
	case login.Client.ID != "":
		// This login replaces an earlier one, and keeps that one's client.
	case a.cfg.ClientID != "":
		if a.cfg.ClientSecret != "" {
			method = oauthclient.SecretMethod(meta)
		}
		login.Client = credfile.Identity{ID: a.cfg.ClientID, Method: method, RedirectURI: a.cfg.RedirectURL}
	case a.cfg.MetadataURL != "" && meta.MetadataDocuments:
		login.Client = credfile.Identity{ID: a.cfg.MetadataURL, Method: method, RedirectURI: a.cfg.RedirectURL}
	case login.Grant == oauth.GrantJWTBearer:
		// The assertion says who the client is.
		login.Client = credfile.Identity{Method: oauth.AuthNone}
	case meta.RegistrationEndpoint == "" || isMachine(login.Grant):
		return a.issuer().NoRegistrationError(meta)
	default:
		registered := a.storedRegistration(meta.Issuer)
		if !registrationFits(registered, login.Grant, redirect) {
			return a.register(ctx, login, meta, redirect)
		}
		login.Client = *registered
	}
	// Bind at once, so that no browser opens for credentials that belong to another issuer.
	return a.bind(ctx, login)
}
