package provider

import (
	"context"
	"errors"
	"net/http"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/support/safehttp"
)

// Check returns an error unless a provider answers now, with metadata that Usher accepts and with its keys.
// It uses no cache and no credential, so it cannot tell whether the client's secret is right.
func Check(ctx context.Context, c config.Provider, guard *safehttp.Guard) error {
	p := New(c, "", guard)
	defer p.client.CloseIdleConnections()
	if p.is(config.ProviderGitHub) {
		return p.checkGitHub(ctx)
	}
	m, err := p.fetchMetadata(ctx)
	if err != nil {
		return err
	}
	_, err = p.get(ctx, m.JWKSURI, "", new(struct{}))
	return err
}

// checkGitHub asks who the user is, since GitHub has no metadata. Without a token, a refusal is the healthy answer.
func (p *Provider) checkGitHub(ctx context.Context) error {
	_, err := p.get(ctx, githubAPI(p.Issuer())+"/user", "", new(struct{}))
	if refusal, ok := errors.AsType[*statusError](err); ok {
		switch refusal.reply.StatusCode {
		case http.StatusUnauthorized, http.StatusForbidden, http.StatusTooManyRequests:
			return nil
		}
	}
	return err
}
