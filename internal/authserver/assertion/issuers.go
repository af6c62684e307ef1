package assertion

import (
	"context"
	"encoding/json"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/oauth/accesstoken"
	"github.com/usher-mcp/usher/internal/oauth/jwks"
	"github.com/usher-mcp/usher/internal/support/limit"
	"github.com/usher-mcp/usher/internal/support/safehttp"
)

// IdentityGrantTyp marks an ID-JAG: a provider's word that a client may act for a user.
const IdentityGrantTyp = "oauth-id-jag+jwt"

const (
	maxIdentityGrantLifetime = time.Hour
	maxWorkloadTokenLifetime = 24 * time.Hour
)

// Issuers checks the assertions that stand for a grant: those of providers, and those of workloads' platforms.
type Issuers struct {
	ownURL    string
	outbound  *safehttp.Guard
	work      *limit.Work
	providers atomic.Pointer[map[string]provider] // by issuer
	workloads []workload                          // sorted by name
}

type provider struct {
	name       string
	trustHosts []string
	keys       *jwks.Source
}

// NewIssuers trusts the providers and workloads that cfg names. It contacts nobody.
func NewIssuers(cfg *config.Config, outbound *safehttp.Guard, work *limit.Work) *Issuers {
	i := &Issuers{ownURL: cfg.URL, outbound: outbound, work: work}
	i.SetProviders(cfg.Providers)

	// Entries with the same issuer and jwks_uri share one key set, so that it is fetched and tried only once.
	type keySet struct{ issuer, address string }
	sources := map[keySet]*jwks.Source{}
	for issuer, p := range i.trustedProviders() {
		sources[keySet{issuer: issuer}] = p.keys
	}
	guard := outbound.ProxyingByName(nil, "give the keys' address in the workload's jwks_uri")
	for _, name := range slices.Sorted(maps.Keys(cfg.Workloads)) {
		w := cfg.Workloads[name]
		set := keySet{issuer: w.Issuer, address: w.JWKSURI}
		if sources[set] == nil {
			sources[set] = i.keysOf(guard, w.Issuer, w.JWKSURI)
		}
		i.workloads = append(i.workloads, workload{Workload: w, name: name, keys: sources[set]})
	}
	return i
}

// SetProviders trusts those of providers that have identity_assertions, and no others.
// One that is reached as before keeps its keys.
func (i *Issuers) SetProviders(providers map[string]config.Provider) {
	trusted := map[string]provider{}
	for name, settings := range providers {
		if !settings.IdentityAssertions {
			continue
		}
		p, wasTrusted := i.trustedProviders()[settings.Issuer]
		if !wasTrusted || !slices.Equal(p.trustHosts, settings.TrustHosts) {
			guard := i.outbound.ProxyingByName(settings.TrustHosts, "add it to the provider's trust_hosts")
			p = provider{trustHosts: settings.TrustHosts, keys: i.keysOf(guard, settings.Issuer, "")}
		}
		p.name = name
		trusted[settings.Issuer] = p
	}
	i.providers.Store(&trusted)
}

func (i *Issuers) trustedProviders() map[string]provider {
	trusted := i.providers.Load()
	if trusted == nil {
		return nil
	}
	return *trusted
}

// keysOf is newSource, with the limit on work.
func (i *Issuers) keysOf(guard *safehttp.Guard, issuer, address string) *jwks.Source {
	source := newSource(guard, issuer, address)
	source.Verifier.Work = i.work
	return source
}

// newSource returns the keys at address or, if that is empty, those that issuer's metadata points to.
func newSource(outbound *safehttp.Guard, issuer, address string) *jwks.Source {
	if address == "" {
		return jwks.Of(outbound.Client(issuer), issuer)
	}
	return jwks.At(outbound.Client(address), address)
}

// Any reports whether any issuer is trusted.
func (i *Issuers) Any() bool { return len(i.trustedProviders())+len(i.workloads) > 0 }

// AnyProvider reports whether any provider's identity assertions are trusted.
func (i *Issuers) AnyProvider() bool { return len(i.trustedProviders()) > 0 }

// IdentityGrant is a valid ID-JAG, which has yet to be spent.
type IdentityGrant struct {
	Provider string          `json:"-"`
	Claims   json.RawMessage `json:"-"`

	ClientID  string                    `json:"client_id"`
	Resources jwt.Audience              `json:"resource"` // a string, or a list of them; nil if the claim is absent
	Scopes    jwt.Audience              `json:"scope"`    // the same; each string may hold several scopes
	Bound     *accesstoken.Confirmation `json:"cnf"`
}

// IdentityGrant checks that a provider made j, whose typ is IdentityGrantTyp, for this client and this server.
func (i *Issuers) IdentityGrant(ctx context.Context, j *JWT, clientID string) (*IdentityGrant, error) {
	p, trusted := i.trustedProviders()[j.Unverified.Issuer]
	if !trusted {
		return nil, Invalid("its issuer is not a provider with identity_assertions")
	}
	payload, err := j.verify(ctx, p.keys)
	if err != nil {
		return nil, err
	}
	// Fetching the keys can take long enough for a reload to give the provider's name to another issuer.
	if i.trustedProviders()[j.Unverified.Issuer].name != p.name {
		return nil, Invalid("its issuer is no longer a provider with identity_assertions")
	}
	g := &IdentityGrant{Provider: p.name, Claims: payload}
	if err := j.token.UnsafeClaimsWithoutVerification(g); err != nil {
		return nil, Invalid("one of its claims has an unexpected type")
	}
	hasEmptyList := g.Resources != nil && len(g.Resources) == 0
	switch {
	case g.ClientID != clientID:
		return nil, Invalid("its client_id is another client's")
	case hasEmptyList || slices.Contains(g.Resources, ""):
		return nil, Invalid("its resource claim names no resource")
	case j.Unverified.IssuedAt == nil:
		return nil, Invalid("it has no iat")
	}
	return g, j.check([]string{i.ownURL, i.ownURL + "/"}, maxIdentityGrantLifetime)
}
