// Package upstream signs users in at an identity provider, and asks later
// whether they are still there. It keeps no state about users.
package upstream

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sync/singleflight"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/safehttp"
)

// ErrRefused is wrapped by every error that is a verdict on the user. Such an
// error's text is fit for a client. Any other error is a failure or an outage.
var ErrRefused = errors.New("sign-in refused")

func refused(why string) error { return fmt.Errorf("%w: %s", ErrRefused, why) }

// Attempt holds the secrets of one sign-in.
type Attempt struct {
	State, Nonce, Verifier string
	Reauthenticate         bool // ask the provider not to rely on its own session
}

// Identity is what a provider says of a user.
type Identity struct {
	Subject string          // stable, and unique at the provider
	Name    string          // for display: the user may be able to change it
	Email   string          // only if verified
	Domain  *string         // non-nil where the domain does not follow from Email
	Groups  []string        // sorted, with group_prefix
	Claims  json.RawMessage // everything that the provider said
}

// Tokens are the provider's tokens for a user. A zero time means unknown.
type Tokens struct {
	Access        string    `json:"access,omitempty"`
	Refresh       string    `json:"refresh,omitempty"`
	Expiry        time.Time `json:"expiry,omitzero"`
	RefreshExpiry time.Time `json:"refresh_expiry,omitzero"`

	// UserinfoSuffices records that the last ID token added nothing to userinfo,
	// so that a group missing from userinfo is one that the user has left.
	UserinfoSuffices bool `json:"userinfo_suffices,omitempty"`
}

// Provider is one configured provider. It is safe for concurrent use.
type Provider struct {
	config   config.Provider
	callback string
	client   *http.Client

	known     atomic.Pointer[endpoints]
	discovery singleflight.Group
}

// New contacts nobody: the provider's endpoints are discovered at first use.
func New(c config.Provider, callbackURL string, guard *safehttp.Guard) *Provider {
	c = c.WithDefaults()
	typed := []string{c.Issuer}
	if c.Type == config.ProviderGitHub {
		typed = append(typed, githubAPI(c.Issuer))
	}
	return &Provider{config: c, callback: callbackURL, client: guard.Client(typed...)}
}

// Issuer returns the configured issuer, or the preset's.
func (p *Provider) Issuer() string { return p.config.Issuer }

// Knows reports whether an account that was made at issuer is still one of this provider's.
func (p *Provider) Knows(issuer, subject string) bool {
	if p.is(config.ProviderMicrosoft) {
		// The issuer changes with the number of tenants, but the subject names its tenant.
		tenant, _, _ := strings.Cut(subject, "/")
		return cloudOf(issuer) == cloudOf(p.Issuer()) && p.hasTenant(tenant)
	}
	return issuer == p.Issuer()
}

func (p *Provider) is(kind string) bool { return p.config.Type == kind }

// Recheck asks the provider about a user who signed in earlier. A nil Identity
// with a nil error means that it could not ask, or learned nothing to replace
// the known identity. The Tokens are never nil, and are to be kept even after
// an error, because the old refresh token may be spent.
func (p *Provider) Recheck(ctx context.Context, subject string, old Tokens) (*Identity, *Tokens, error) {
	canRefresh := usable(old.Refresh, old.RefreshExpiry)
	if !canRefresh && !usable(old.Access, old.Expiry) {
		return nil, &old, nil
	}
	e, err := p.endpoints(ctx)
	if err != nil {
		return nil, &old, err
	}
	tokens, rawID := &old, ""
	if canRefresh {
		if tokens, rawID, err = p.refresh(ctx, e, old); err != nil {
			return nil, &old, err
		}
	}
	var id *Identity
	if p.is(config.ProviderGitHub) {
		id, err = p.githubIdentity(ctx, e, tokens.Access)
	} else {
		id, err = p.recheckOIDC(ctx, e, subject, rawID, tokens)
	}
	switch {
	case errors.Is(err, errTokenRejected):
		return nil, tokens, errRevoked
	case id != nil && id.Subject != subject:
		return nil, tokens, errOtherUser
	}
	return id, tokens, err
}

var (
	errRevoked   = refused("the identity provider no longer accepts this sign-in; sign in again")
	errOtherUser = refused("the identity provider now names another user; sign in again")
)

// usable leaves a margin, so that a token that expires on its way is not taken for a revoked one.
func usable(token string, expiry time.Time) bool {
	return token != "" && (expiry.IsZero() || time.Until(expiry) > 30*time.Second)
}

// excerpt makes a provider's text fit for an error: short, and printable ASCII.
func excerpt(s string) string {
	s = strings.Map(func(r rune) rune {
		if r < ' ' || r > '~' {
			return ' '
		}
		return r
	}, s)
	return s[:min(len(s), 200)]
}
