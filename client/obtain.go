package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/discover"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/support/credfile"
)

// need says why a token is wanted.
type need struct {
	challenge *discover.Challenge // nil if the server has not been asked
	rejected  string              // the access token that was challenged
	retried   bool                // that token was new, so a refresh would not help
	watched   bool                // the caller will report whether the new token works
	quiet     bool                // ask no person
	anew      bool                // log in, whatever was stored before
}

func (n need) stepUp() bool { return n.challenge != nil && n.challenge.StepUp() }

// attempt is the work of one caller who holds the server's lock.
type attempt struct {
	*Client
	target discover.Target // with the remembered hosts too
	http   *http.Client
	file   *credfile.File // as it was when the lock was taken
	state  *credfile.Server
}

// current returns a login without asking anybody, or nil.
func (c *Client) current(ctx context.Context) (*credfile.Login, error) {
	login := c.cached.Load()
	if login.Fresh() {
		return login, nil
	}
	f, err := c.load(ctx)
	if err != nil {
		return nil, err
	}
	if login = c.pick(f.Server(c.key)); !login.Fresh() && login != nil {
		stale := login
		if login, err = c.obtain(ctx, need{quiet: true}); login == nil && time.Now().Before(stale.Expiry) {
			return stale, nil // good for a moment yet
		}
	}
	c.cached.Store(login)
	return login, err
}

// slot is the name under which a login is stored. A machine's never replaces the person's.
func slot(l *credfile.Login, scopes []string) string {
	if !isMachine(l.Grant) {
		return ""
	}
	return strings.Join(append([]string{oauth.GrantName(l.Grant), l.Client.ID}, scopes...), " ")
}

// pick returns the stored login that fits the configuration, or nil. The person's comes first.
func (c *Client) pick(s *credfile.Server) *credfile.Login {
	if c.cfg.asserts() { // a stored one may be from another workload's or user's JWT
		return c.cached.Load()
	}
	for _, name := range slices.Sorted(maps.Keys(s.Logins)) {
		l, cfg := s.Logins[name], &c.cfg
		known := policy.Union(l.Asked, l.Scopes...)
		if (cfg.Grant == "" || cfg.Grant == l.Grant || !isMachine(cfg.Grant) && !isMachine(l.Grant)) &&
			(cfg.ClientID == "" || cfg.ClientID == l.Client.ID) && (cfg.Issuer == "" || discover.SameIssuer(cfg.Issuer, l.Issuer)) &&
			(!cfg.DPoP || l.Key != nil) && name == slot(l, cfg.Scopes) && len(policy.Union(known, cfg.Scopes...)) == len(known) {
			return l
		}
	}
	return nil
}

// locked runs f while no other goroutine or process works on this server's login.
func (c *Client) locked(ctx context.Context, f func(*attempt) error) error {
	select {
	case c.turn <- struct{}{}:
		defer func() { <-c.turn }()
	case <-ctx.Done():
		return ctx.Err()
	}
	moment, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	unlock, err := c.cfg.Store.Lock(moment, "server "+c.key)
	if err != nil && moment.Err() != nil && ctx.Err() == nil {
		c.say("Waiting for another program that is logging in to %s.\n", c.target.Name())
		unlock, err = c.cfg.Store.Lock(ctx, "server "+c.key)
	}
	if err != nil {
		return fmt.Errorf("cannot lock the credentials: %w", err)
	}
	defer unlock()
	a := &attempt{Client: c, target: c.target}
	if a.file, err = c.load(ctx); err != nil {
		return err
	}
	a.state = a.file.Server(c.key)
	a.target.Trusted = policy.Union(a.state.TrustHosts, c.target.Trusted...)
	if a.http, err = a.target.Client(c.cfg.Transport); err != nil {
		return err
	}
	if c.cfg.Transport == nil {
		defer a.http.CloseIdleConnections()
	}
	return f(a)
}

// obtain returns a login that meets n, and records the outcome. Only a quiet need can yield nil and no error.
func (c *Client) obtain(ctx context.Context, n need) (login *credfile.Login, err error) {
	began := time.Now()
	err = c.locked(ctx, func(a *attempt) error {
		old := c.pick(a.state)
		if old.Fresh() && old.Access != n.rejected && (!n.anew || old.IssuedAt.After(began) && old.IssuedAt.Before(time.Now())) {
			login = old // another was first
			return nil
		}
		if !n.anew && !n.stepUp() && a.state.ErrorAt.After(began) && a.state.ErrorAt.Before(time.Now()) {
			return errors.New(a.state.Error) // those who waited share the failure, rather than open a tab each
		}
		var failed error
		login, failed = a.obtain(ctx, n, old)
		if login == nil && (failed == nil || ctx.Err() != nil || errors.Is(failed, errFutile) || errors.Is(failed, ErrLoginRequired)) {
			return failed
		}
		return errors.Join(failed, c.update(ctx, func(f *credfile.File) error {
			s := f.Server(c.key)
			if s.TrustHosts = a.target.Trusted; failed != nil {
				s.Error, s.ErrorAt = failed.Error(), time.Now()
			} else {
				s.Error, s.ErrorAt, s.Issuer, s.Logins[slot(login, c.cfg.Scopes)] = "", time.Time{}, login.Issuer, login
			}
			return nil
		}))
	})
	if err != nil {
		return nil, err
	}
	c.cached.Store(login)
	return login, nil
}

func (a *attempt) obtain(ctx context.Context, n need, old *credfile.Login) (*credfile.Login, error) {
	if old != nil && old.Refresh != "" && !n.anew && !n.stepUp() && !n.retried {
		if login, err := a.refresh(ctx, old); login != nil || err != nil {
			return login, err
		}
	}
	if n.stepUp() && old != nil {
		if login := a.exchange(ctx, old, n.challenge.Scopes); login != nil {
			return login, nil
		}
	}
	if n.quiet && (old == nil || !isMachine(old.Grant)) {
		return nil, nil
	}
	grant := a.cfg.Grant
	if grant == "" && old != nil && !n.anew {
		grant = old.Grant
	}
	grant = cmp.Or(grant, oauth.GrantCode)
	if n.anew {
		return a.logIn(ctx, n, grant, nil)
	}
	if a.cfg.Unattended && !isMachine(grant) {
		return nil, fmt.Errorf("%w: run `usher login %s`", ErrLoginRequired, a.target.Name())
	}
	reason := signInPause
	if n.stepUp() {
		reason = strings.Join(slices.Sorted(slices.Values(n.challenge.Scopes)), " ")
	}
	if err := a.pauses.check(reason); err != nil {
		return nil, err
	}
	login, err := a.logIn(ctx, n, grant, old)
	if err == nil && (n.watched || n.stepUp()) {
		a.pauses.begin(reason, errFutile)
	} else if _, refused := errors.AsType[*oauth.Error](err); ctx.Err() == nil && (refused || errors.Is(err, errNoAnswer)) {
		a.pauses.begin(reason, err)
	}
	return login, err
}

// refresh is RFC 6749 §6, at the endpoint that was stored with the token. It returns nil, nil if only a new login can help.
func (a *attempt) refresh(ctx context.Context, old *credfile.Login) (*credfile.Login, error) {
	login, err := a.redeem(ctx, *old, url.Values{"grant_type": {oauth.GrantRefresh}, "refresh_token": {old.Refresh}})
	e, refused := errors.AsType[*oauth.Error](err)
	switch {
	case !refused, e.Code == oauth.InvalidClient && !old.Client.Registered:
		return login, err
	case old.Key != nil && (e.Code == oauth.InvalidProof || e.Code == oauth.UseNonce): // a wrong clock, say: a new login would fail too
		return nil, err
	case e.Code != oauth.InvalidGrant && e.Code != oauth.InvalidClient:
		return nil, nil
	}
	if e.Code == oauth.InvalidClient {
		if err := a.forget(ctx, old); err != nil {
			return nil, err
		}
	}
	// The rest stays, so that the next login is of the same kind.
	return nil, a.update(ctx, func(f *credfile.File) error {
		if l := a.pick(f.Server(a.key)); l != nil {
			l.Refresh, l.Expiry = "", l.IssuedAt
		}
		return nil
	})
}
