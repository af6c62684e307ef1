package authserver

import (
	"context"

	"github.com/usher-mcp/usher/internal/authserver/issue"
	"github.com/usher-mcp/usher/internal/oauth"
)

// clientCredentialsGrant is the grant type client_credentials (RFC 6749 §4.4).
type clientCredentialsGrant struct {
	issuer *issue.Issuer
}

func newClientCredentialsGrant(b *builder) grantHandler {
	g := &clientCredentialsGrant{issuer: b.issuer}
	return g.handle
}

func (g *clientCredentialsGrant) handle(ctx context.Context, req *issue.Request) (*oauth.TokenResponse, error) {
	if !req.FromOperatorsConfidentialClient() {
		return nil, oauth.Errorf(oauth.UnauthorizedClient,
			"this grant is only for confidential clients that an operator has created")
	}
	prepared, err := g.issuer.ForMachine(ctx, req)
	if err != nil {
		return nil, err
	}
	return g.issuer.Deliver(ctx, prepared, "")
}
