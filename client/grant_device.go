package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/url"
	"time"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/support/credfile"
)

// maxPollFailures is how many outages in a row end the wait.
const maxPollFailures = 3

// deviceGrant is RFC 8628.
func (a *attempt) deviceGrant(ctx context.Context, login *credfile.Login, m *oauth.ServerMetadata) (*credfile.Login, error) {
	if err := a.identify(ctx, login, m, ""); err != nil {
		return nil, err
	}
	var d oauth.DeviceResponse
	if err := a.post(ctx, login, "device_authorization_endpoint", m.DeviceEndpoint, scoped(url.Values{"resource": {login.Resource}}, login.Asked), &d); err != nil {
		return nil, err
	}
	page := cmp.Or(d.CompleteURI, d.URI)
	if err := a.target.CheckScheme("verification_uri", page); err != nil {
		return nil, err
	}
	if d.DeviceCode == "" || d.UserCode == "" {
		return nil, fmt.Errorf("%q returned no device code", m.DeviceEndpoint)
	}
	a.say("To sign in, open this on any device:\n\n  %s\n\nThe code is %s\n", oauth.Printable(page), oauth.Printable(d.UserCode))
	interval := time.Duration(min(cmp.Or(max(d.Interval, 0), 5), 60)) * time.Second
	expired := time.After(time.Duration(min(cmp.Or(d.ExpiresIn, 900), 3600)) * time.Second)
	for failures := 0; ; {
		select {
		case <-time.After(interval):
		case <-expired:
			return nil, errNoAnswer
		case <-ctx.Done():
			return nil, ctx.Err()
		}
		done, err := a.redeem(ctx, *login, url.Values{"grant_type": {oauth.GrantDevice}, "device_code": {d.DeviceCode}})
		switch e, refused := errors.AsType[*oauth.Error](err); {
		case refused && e.Code == oauth.AuthorizationPending:
			failures = 0
		case refused && e.Code == oauth.SlowDown:
			interval += 5 * time.Second
		case !refused && err != nil && failures < maxPollFailures:
			interval, failures = interval*2, failures+1
		default:
			return done, err
		}
	}
}
