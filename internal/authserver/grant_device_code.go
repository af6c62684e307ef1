package authserver

import (
	"context"
	"errors"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/authserver/issue"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/store"
)

const (
	pollInterval    = 5 * time.Second
	maxPollInterval = time.Minute
	// pollJitter is how much too early a poll may arrive without being told to slow down.
	pollJitter = time.Second
)

// deviceGrant is the grant type device_code (RFC 8628 §3.4): a device polls until its user has answered.
type deviceGrant struct {
	store  *store.Store
	issuer *issue.Issuer
}

func newDeviceGrant(b *builder) grantHandler {
	g := &deviceGrant{store: b.Store, issuer: b.issuer}
	return g.handle
}

func (g *deviceGrant) handle(ctx context.Context, req *issue.Request) (*oauth.TokenResponse, error) {
	secret, err := req.Required("device_code")
	if err != nil {
		return nil, err
	}
	device, err := g.store.Device(ctx, oauth.Hash(secret))
	unknown := errors.Is(err, store.ErrNotFound)
	if err != nil && !unknown {
		return nil, err
	}
	if unknown || device.ClientID != req.Client.ID {
		return nil, g.issuer.Refuse(ctx, req, audit.AuthFailure,
			"the device code is unknown, or belongs to another client")
	}
	if !time.Now().Before(device.ExpiresAt) {
		return nil, oauth.Errorf(oauth.ExpiredToken, "the device code has expired; start again")
	}
	if !device.Answered {
		return nil, g.recordPoll(ctx, device)
	}
	// A user who allows the request leaves a code. One who denies it leaves none.
	code, err := g.store.Code(ctx, device.CodeHash())
	if errors.Is(err, store.ErrNotFound) {
		return nil, oauth.Errorf(oauth.AccessDenied, "the user did not allow access")
	}
	if err != nil {
		return nil, err
	}
	if code.GrantID == "" {
		response, err := redeemCode(ctx, g.store, g.issuer, req, code)
		if !errors.Is(err, store.ErrExists) {
			return response, err
		}
	}
	// A second use revokes nothing: the code never passed through a browser, and polls can overlap.
	return nil, g.issuer.Refuse(ctx, req, audit.CodeReuse, "the device code has been used before")
}

// recordPoll notes a poll for a request that its user has not answered. It returns authorization_pending, or
// slow_down if the poll came too early.
func (g *deviceGrant) recordPoll(ctx context.Context, device *store.Device) error {
	tooEarly := isTooEarly(device)
	// Once the interval can grow no further, early polls are not stored, so that a flood of them causes no writes.
	if !tooEarly || device.Interval < maxPollInterval {
		err := g.store.UpdateDevice(ctx, device.Hash, func(stored *store.Device) {
			tooEarly = isTooEarly(stored) // Another poll may have come between.
			if tooEarly {
				stored.Interval = min(stored.Interval+pollInterval, maxPollInterval)
			}
			stored.PolledAt = time.Now()
		})
		if err != nil {
			return err
		}
	}
	if tooEarly {
		return oauth.Errorf(oauth.SlowDown, "wait 5 seconds longer between requests")
	}
	return oauth.Errorf(oauth.AuthorizationPending, "the user has not answered yet")
}

func isTooEarly(device *store.Device) bool {
	return time.Since(device.PolledAt) < device.Interval-pollJitter
}
