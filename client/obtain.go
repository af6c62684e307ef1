package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/discover"
	"github.com/usher-mcp/usher/internal/oauth/oauthclient"
	"github.com/usher-mcp/usher/internal/support/credfile"
)

// need says why a token is wanted, and what may be done to get one.
type need struct {
	challenge      *discover.Challenge // the server's answer, or nil if it has not been asked
	rejected       string              // the access token that was challenged
	rejectedWasNew bool                // that token had just been obtained, so a refresh would not help
	reportsSuccess bool                // the caller ends the cooldown if the new token works
	silent         bool                // the user must not be asked
	forceLogin     bool                // log in, whatever was stored before
}

// isStepUp reports whether the server has asked for more scopes.
func (n need) isStepUp() bool { return n.challenge != nil && n.challenge.StepUp() }

// obtain returns a login that meets n, and records the outcome. Only a silent need can yield nil and no error.
func (c *Client) obtain(ctx context.Context, n need) (*credfile.Login, error) {
	if c.target.Extras.ReplacesOAuth() {
		return nil, errOwnAuthorization
	}
	began := time.Now()
	var login *credfile.Login
	err := c.withServerLock(ctx, func(a *attempt) (err error) {
		login, err = a.reuseOrRenew(ctx, n, began)
		return err
	})
	if err != nil {
		return nil, err
	}
	c.cached.Store(login)
	return login, nil
}

// reuseOrRenew takes the outcome of whoever held the lock before, if that answers n. Otherwise
// it gets new tokens, and stores the outcome. began is when the caller began to wait for the lock.
func (a *attempt) reuseOrRenew(ctx context.Context, n need, began time.Time) (*credfile.Login, error) {
	old := a.findLogin(a.state)
	if old.Fresh() && old.Access != n.rejected {
		if !n.forceLogin || happenedSince(old.IssuedAt, began) {
			return old, nil
		}
	}
	if !n.forceLogin && !n.isStepUp() && happenedSince(a.state.ErrorAt, began) {
		// Those who waited share the failure, rather than open a browser tab each.
		return nil, errors.New(a.state.Error)
	}

	login, err := a.renew(ctx, n, old)
	if login == nil && !isWorthRecording(ctx, err) {
		return nil, err
	}
	if err == nil && n.forceLogin && hasOtherDefault(a.state, a.target.Overrides.Variant()) {
		a.say("%s.\n", defaultMoved)
	}
	recordErr := a.recordOutcome(ctx, login, err, n.forceLogin)
	return login, errors.Join(err, recordErr)
}

// happenedSince reports whether t lies between start and now. A stored time that lies in the future does not count.
func happenedSince(t, start time.Time) bool {
	return t.After(start) && t.Before(time.Now())
}

// isWorthRecording reports whether err is a failure that other callers and `usher login --list` should learn of.
func isWorthRecording(ctx context.Context, err error) bool {
	if err == nil || ctx.Err() != nil {
		return false
	}
	return !errors.Is(err, errStillRefused) && !errors.Is(err, ErrLoginRequired)
}

// recordOutcome stores the trusted hosts, and either the failure or, if that is nil, the login and its overrides.
// isChosen says that the user has asked for this login, by Login.
func (a *attempt) recordOutcome(ctx context.Context, login *credfile.Login, failure error, isChosen bool) error {
	return a.update(ctx, func(f *credfile.File) error {
		server := f.Server(a.serverKey)
		server.TrustHosts = a.target.Trusted
		if failure != nil {
			server.Error = failure.Error()
			server.ErrorAt = time.Now()
			return nil
		}
		server.Error = ""
		server.ErrorAt = time.Time{}
		server.Issuer = login.Issuer
		variant := a.target.Overrides.Variant()
		login.Overrides = credfile.Overrides(a.target.Overrides)
		server.Logins[slotName(login, a.cfg.Scopes, variant)] = login
		// One entry of a host must not move another, which has no flags, to its own tenant.
		if isChosen || !hasOtherDefault(server, variant) {
			server.Overrides = login.Overrides
		}
		return nil
	})
}

// hasOtherDefault reports whether a command without flags gets a login, and one of another variant.
func hasOtherDefault(server *credfile.Server, variant string) bool {
	remembered := discover.Overrides(server.Overrides).Variant()
	for _, login := range server.Logins {
		if discover.Overrides(login.Overrides).Variant() == remembered {
			return remembered != variant
		}
	}
	return false
}

// renew gets new tokens in the way that troubles the user least: by a refresh, by token exchange, or by a login.
// old is the stored login, or nil. It returns nil, nil if n is silent and only the user could help.
func (a *attempt) renew(ctx context.Context, n need, old *credfile.Login) (*credfile.Login, error) {
	canRefresh := old != nil && old.Refresh != ""
	refreshMayHelp := !n.forceLogin && !n.isStepUp() && !n.rejectedWasNew
	// A caller that had no token to send has been through Client.current, which tried the refresh.
	justRefused := canRefresh && old.RefreshError != "" && !n.silent && n.rejected == ""
	if canRefresh && refreshMayHelp && !justRefused {
		login, err := a.refresh(ctx, old)
		if login != nil || err != nil {
			return login, err
		}
	}
	if old != nil && n.isStepUp() {
		login := a.exchangeForScopes(ctx, old, n.challenge.Scopes)
		if login != nil {
			return login, nil
		}
	}
	wasMachine := old != nil && isMachine(old.Grant)
	if n.silent && !wasMachine {
		return nil, nil
	}

	grant := a.cfg.Grant
	if grant == "" && old != nil && !n.forceLogin {
		grant = old.Grant
	}
	grant = cmp.Or(grant, oauth.GrantCode)
	if n.forceLogin {
		return a.logIn(ctx, n, grant, nil)
	}
	if isMachine(grant) {
		return a.logInWithCooldown(ctx, n, grant, old)
	}
	cause := whyLoginEnded(old)
	if a.cfg.Unattended {
		return nil, withCause(fmt.Errorf("%w: %s", ErrLoginRequired, a.loginAdvice()), cause)
	}
	if cause != "" {
		a.say("%s.\n", cause)
	}
	login, err := a.logInWithCooldown(ctx, n, grant, old)
	if errors.Is(err, ErrLoginRequired) {
		return nil, withCause(err, cause)
	}
	return login, err
}

// logInWithCooldown logs in, unless a login for the same reason came to nothing a moment ago.
func (a *attempt) logInWithCooldown(
	ctx context.Context, n need, grant string, old *credfile.Login,
) (*credfile.Login, error) {
	reason := signInReason
	if n.isStepUp() {
		reason = stepUpReason(n.challenge.Scopes)
	}
	if err := a.cooldowns.lastError(reason); err != nil {
		return nil, err
	}
	login, err := a.logIn(ctx, n, grant, old)
	refusedOrUnanswered := oauthclient.IsRefusal(err) || errors.Is(err, errNoAnswer)
	switch {
	case err == nil && (n.reportsSuccess || n.isStepUp()):
		// If the server asks for the same again at once, one more login would not satisfy it either.
		a.cooldowns.begin(reason, errStillRefused)
	case refusedOrUnanswered && ctx.Err() == nil:
		a.cooldowns.begin(reason, err)
	}
	return login, err
}
