package assertion

import (
	"context"
	"encoding/json"
	"errors"
	"maps"
	"slices"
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
	longestIdentityGrant = time.Hour
	longestWorkloadToken = 24 * time.Hour
)

// Issuers checks the assertions that stand for a grant: those of providers, and those of workloads' platforms.
type Issuers struct {
	self      string
	providers map[string]provider // by issuer
	workloads []workload
}

type provider struct {
	name string
	keys *jwks.Source
}

// NewIssuers trusts those that cfg names. It contacts nobody.
func NewIssuers(cfg *config.Config, outbound *safehttp.Guard, work *limit.Work) *Issuers {
	i, sources := &Issuers{self: cfg.URL, providers: map[string]provider{}}, map[[2]string]*jwks.Source{}
	keysOf := func(issuer, address string) *jwks.Source {
		at := [2]string{issuer, address}
		if sources[at] == nil && address == "" {
			sources[at] = jwks.Of(outbound.Client(issuer), issuer)
		} else if sources[at] == nil {
			sources[at] = jwks.At(outbound.Client(address), address)
		}
		sources[at].Verifier.Work = work
		return sources[at]
	}
	for name, p := range cfg.Providers {
		if p.IdentityAssertions {
			i.providers[p.Issuer] = provider{name, keysOf(p.Issuer, "")}
		}
	}
	for _, name := range slices.Sorted(maps.Keys(cfg.Workloads)) {
		w := cfg.Workloads[name]
		i.workloads = append(i.workloads, workload{w, name, keysOf(w.Issuer, w.JWKSURI)})
	}
	return i
}

// Any reports whether any issuer is trusted.
func (i *Issuers) Any() bool { return len(i.providers)+len(i.workloads) > 0 }

// verdict is the outcome of checking a signature with one set of keys.
type verdict struct {
	payload json.RawMessage
	err     error
}

// verify checks j's signature, and returns its payload. It does the work once, however many rules have these keys.
func (j *JWT) verify(ctx context.Context, keys *jwks.Source) (json.RawMessage, error) {
	v, known := j.verdicts[keys]
	if known {
		return v.payload, v.err
	}
	v.err = keys.Verify(ctx, j.token, &v.payload)
	if errors.Is(v.err, jwks.ErrSignature) {
		v.err = Invalid(v.err)
	}
	j.verdicts[keys] = v
	return v.payload, v.err
}

// IdentityGrant is a valid ID-JAG, which has yet to be spent.
type IdentityGrant struct {
	Provider string          `json:"-"`
	Claims   json.RawMessage `json:"-"`

	ClientID  string                    `json:"client_id"`
	Resources jwt.Audience              `json:"resource"` // one or a list
	Scopes    jwt.Audience              `json:"scope"`    // likewise, each with spaces between its scopes
	Bound     *accesstoken.Confirmation `json:"cnf"`
}

// IdentityGrant checks that a provider made j, whose typ is IdentityGrantTyp, for this client and this server.
func (i *Issuers) IdentityGrant(ctx context.Context, j *JWT, clientID string) (_ *IdentityGrant, err error) {
	p, trusted := i.providers[j.Unverified.Issuer]
	if !trusted {
		return nil, Invalid("its issuer is not a provider with identity_assertions")
	}
	g := &IdentityGrant{Provider: p.name}
	if g.Claims, err = j.verify(ctx, p.keys); err != nil {
		return nil, err
	}
	switch {
	case j.token.UnsafeClaimsWithoutVerification(g) != nil:
		return nil, Invalid("one of its claims has an unexpected type")
	case g.ClientID != clientID:
		return nil, Invalid("its client_id is another client's")
	case len(g.Resources) == 0 || slices.Contains(g.Resources, ""):
		return nil, Invalid("it names no resource")
	case j.Unverified.IssuedAt == nil:
		return nil, Invalid("it has no iat")
	}
	return g, j.check([]string{i.self, i.self + "/"}, longestIdentityGrant)
}
