package provider

import (
	"context"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/support/safehttp"
)

const (
	discoveryTTL   = time.Hour
	discoveryRetry = time.Minute // while an older document stands in
)

// metadata is the part of a discovery document that Usher reads.
type metadata struct {
	Issuer        string   `json:"issuer"`
	Authorization string   `json:"authorization_endpoint"`
	Token         string   `json:"token_endpoint"`
	Userinfo      string   `json:"userinfo_endpoint"`
	Keys          string   `json:"jwks_uri"`
	Scopes        []string `json:"scopes_supported"`
	AuthMethods   []string `json:"token_endpoint_auth_methods_supported"`
	SendsIss      bool     `json:"authorization_response_iss_parameter_supported"`
}

// endpoints is a provider's checked metadata. It does not change once stored.
type endpoints struct {
	metadata
	oauth    *oauth2.Config
	verifier *oidc.IDTokenVerifier // nil for GitHub
	expires  time.Time
}

// endpoints shares one discovery among all who wait, and never caches a failure.
func (p *Provider) endpoints(ctx context.Context) (*endpoints, error) {
	if e := p.known.Load(); e != nil && time.Now().Before(e.expires) {
		return e, nil
	}
	done := p.discovery.DoChan("", func() (any, error) {
		e, err := p.discover(context.WithoutCancel(ctx))
		if err != nil {
			last := p.known.Load()
			if last == nil {
				return nil, fmt.Errorf("discover %s: %w", p.Issuer(), err)
			}
			e = new(*last)
			e.expires = time.Now().Add(discoveryRetry)
		}
		p.known.Store(e)
		return nil, nil
	})
	select {
	case <-ctx.Done():
		return nil, ctx.Err()
	case result := <-done:
		return p.known.Load(), result.Err
	}
}

func (p *Provider) discover(ctx context.Context) (*endpoints, error) {
	e := &endpoints{expires: time.Now().Add(discoveryTTL)}
	if p.is(config.ProviderGitHub) {
		e.metadata = githubMetadata(p.Issuer())
	} else {
		if _, err := p.get(ctx, strings.TrimSuffix(p.Issuer(), "/")+"/.well-known/openid-configuration", "", &e.metadata); err != nil {
			return nil, err
		}
		if p.is(config.ProviderMicrosoft) {
			e.Userinfo = "" // it has no tenant, object id or groups
		}
		if err := p.checkMetadata(e.metadata); err != nil {
			return nil, err
		}
		keys := oidc.NewRemoteKeySet(oidc.ClientContext(context.Background(), p.client), e.Keys)
		e.verifier = oidc.NewVerifier(e.Issuer, keys, &oidc.Config{
			ClientID:        p.config.ClientID,
			SkipIssuerCheck: p.is(config.ProviderMicrosoft), // checkTenant does it
			SupportedSigningAlgs: []string{
				oidc.RS256, oidc.RS384, oidc.RS512, oidc.PS256, oidc.PS384, oidc.PS512, oidc.ES256, oidc.ES384, oidc.ES512, oidc.EdDSA,
			},
		})
	}
	// Left to detect the style, x/oauth2 would send a refused code or refresh token twice.
	style := oauth2.AuthStyleInParams
	if p.is(config.ProviderOIDC) && (slices.Contains(e.AuthMethods, "client_secret_basic") || !slices.Contains(e.AuthMethods, "client_secret_post")) {
		style = oauth2.AuthStyleInHeader
	}
	e.oauth = &oauth2.Config{
		ClientID: p.config.ClientID, ClientSecret: p.config.ClientSecret, RedirectURL: p.callback, Scopes: p.scopes(e.Scopes),
		Endpoint: oauth2.Endpoint{AuthURL: e.Authorization, TokenURL: e.Token, AuthStyle: style},
	}
	return e, nil
}

func (p *Provider) checkMetadata(m metadata) error {
	if !p.ownIssuer(m.Issuer) {
		return fmt.Errorf("the provider calls itself %q; issuer must be exactly that", excerpt(m.Issuer))
	}
	issuer, err := url.Parse(p.Issuer())
	if err != nil {
		return err
	}
	hosts := slices.Concat([]string{issuer.Hostname()}, presets[p.config.Type].hosts, p.config.TrustHosts)
	for _, endpoint := range []struct {
		name, url        string
		pinned, optional bool
	}{
		{"authorization_endpoint", m.Authorization, false, false},
		{"jwks_uri", m.Keys, false, false},
		{"token_endpoint", m.Token, true, false},
		{"userinfo_endpoint", m.Userinfo, true, true},
	} {
		if endpoint.optional && endpoint.url == "" {
			continue
		}
		if !oauth.IsSecure(endpoint.url) || issuer.Scheme == "https" && !strings.HasPrefix(endpoint.url, "https://") {
			return fmt.Errorf("its %s is missing or is not an https URL", endpoint.name)
		}
		if endpoint.pinned {
			if err := safehttp.Pin(endpoint.url, hosts, p.config.StrictHostPin); err != nil {
				return fmt.Errorf("its %s: %w; if that host is the provider's, add it to trust_hosts", endpoint.name, err)
			}
		}
	}
	return nil
}

// ownIssuer reports whether a discovery document's issuer is the configured one.
func (p *Provider) ownIssuer(issuer string) bool {
	switch {
	case issuer == p.Issuer():
		return true
	case p.is(config.ProviderGitea): // versions differ in the final slash
		return issuer == p.Issuer()+"/"
	case p.is(config.ProviderMicrosoft):
		return issuer != "" && issuer == anyTenant(p.Issuer())
	}
	return false
}
