package client

import (
	"cmp"
	"context"
	"fmt"
	"net/url"
	"time"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/oauthclient"
	"github.com/usher-mcp/usher/internal/support/credfile"
)

// maxPollFailures is how many outages in a row are tolerated while polling. The next one ends the wait.
const maxPollFailures = 3

// These bound what an issuer can ask for, and apply where it says nothing. All are in seconds.
const (
	defaultPollInterval = 5
	maxPollInterval     = 60
	defaultCodeLifetime = 900
	maxCodeLifetime     = 3600
)

// deviceGrant runs the device authorization grant (RFC 8628).
func (a *attempt) deviceGrant(
	ctx context.Context, login *credfile.Login, meta *oauth.ServerMetadata,
) (*credfile.Login, error) {
	if err := a.identify(ctx, login, meta, ""); err != nil {
		return nil, err
	}
	form := url.Values{}
	a.target.Overrides.SetResource(form, login.Resource)
	oauthclient.SetScope(form, login.Asked)
	a.target.Overrides.EditAuthorization(form)
	var device oauth.DeviceResponse
	err := a.issuer().Post(ctx, login, "device_authorization_endpoint", meta.DeviceEndpoint, form, &device)
	if err != nil {
		return nil, a.target.ExplainRefusal(err, form)
	}
	page := cmp.Or(device.CompleteURI, device.URI)
	if err := a.target.CheckScheme("verification_uri", page); err != nil {
		return nil, err
	}
	if device.DeviceCode == "" || device.UserCode == "" {
		return nil, fmt.Errorf("%q returned no device code", meta.DeviceEndpoint)
	}
	a.say("To sign in, open this on any device:\n\n  %s\n\nThe code is %s\n",
		oauth.Printable(page), oauth.Printable(device.UserCode))
	return a.pollForTokens(ctx, login, device)
}

// pollForTokens asks the token endpoint until the user has decided, or the device code has expired (RFC 8628 §3.5).
func (a *attempt) pollForTokens(
	ctx context.Context, login *credfile.Login, device oauth.DeviceResponse,
) (*credfile.Login, error) {
	interval := defaultPollInterval * time.Second
	if device.Interval > 0 {
		interval = time.Duration(min(device.Interval, maxPollInterval)) * time.Second
	}
	lifetime := defaultCodeLifetime * time.Second
	if device.ExpiresIn != 0 {
		lifetime = time.Duration(min(device.ExpiresIn, maxCodeLifetime)) * time.Second
	}
	expired := time.After(lifetime)
	failures := 0
	for {
		select {
		case <-time.After(interval):
		case <-expired:
			return nil, errNoAnswer
		case <-ctx.Done():
			return nil, ctx.Err()
		}
		form := url.Values{"grant_type": {oauth.GrantDevice}, "device_code": {device.DeviceCode}}
		granted, err := a.redeem(ctx, *login, form)
		isOutage := err != nil && !oauthclient.IsRefusal(err)
		switch {
		case oauth.Is(err, oauth.AuthorizationPending):
			failures = 0
		case oauth.Is(err, oauth.SlowDown):
			interval += 5 * time.Second
		case isOutage && failures < maxPollFailures:
			failures++
			interval *= 2
		default:
			return granted, err
		}
	}
}
