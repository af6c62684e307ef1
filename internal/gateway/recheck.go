package gateway

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/resource"
)

const (
	recheckInterval = 250 * time.Millisecond
	recheckTimeout  = 5 * time.Second

	// quickReplyTimeout ends before the minute that proxies and clients commonly wait, so that they get the reason.
	quickReplyTimeout = 55 * time.Second
)

func (set *inFlightSet) keepRechecking(ctx context.Context) {
	tick := time.Tick(recheckInterval)
	for {
		select {
		case <-tick:
			set.recheck(ctx)
		case <-ctx.Done():
			return
		}
	}
}

// recheck ends the requests that may not go on. It asks once about each caller.
// An outage is no revocation, and ends nothing.
func (set *inFlightSet) recheck(ctx context.Context) {
	requests := set.all()
	if len(requests) == 0 {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, recheckTimeout)
	defer cancel()
	type answer struct {
		caller *resource.Caller
		err    error
	}
	answers := map[*resource.Caller]answer{}
	for _, r := range requests {
		r.endIfOverdue()
		a, asked := answers[r.caller]
		if !asked {
			a.caller, a.err = r.server.recheck(ctx, r.caller)
			answers[r.caller] = a
		}
		if a.err == nil {
			r.rechecked.Store(a.caller)
		} else if errors.Is(a.err, resource.ErrInvalidToken) {
			r.cancel(a.err)
		}
		if c := r.credential.Load(); c != nil && r.server.Links.IsWithdrawn(ctx, *c) {
			r.cancel(errLinkWithdrawn)
		}
	}
}

// recheck returns the caller of a request in flight as it is now, if the request may go on.
func (s *server) recheck(ctx context.Context, caller *resource.Caller) (_ *resource.Caller, err error) {
	if caller.Via != nil {
		return s.recheckAtMerge(ctx, caller)
	}
	current := s.current()
	if current == nil || current.config.Issuer != s.config.Issuer {
		return nil, fmt.Errorf("%w: its server is gone", resource.ErrInvalidToken)
	}
	if s.otherIssuer == nil {
		caller, err = s.Grants.Recheck(ctx, caller, s.resource)
		if err != nil {
			return nil, err
		}
	}
	if !current.protected.Server.AllowsCaller(caller.Who) {
		return nil, fmt.Errorf("%w: no rule admits its user any more", resource.ErrInvalidToken)
	}
	// Another issuer does not tell of revocations, so there a request may not outlive its token.
	if s.otherIssuer != nil && time.Now().After(caller.Expires) {
		return nil, resource.ErrExpired
	}
	return caller, nil
}

// IsRevoked implements backend.Revocations.
func (s *server) IsRevoked(ctx context.Context, caller *resource.Caller) bool {
	_, err := s.recheck(ctx, caller)
	return isRevocation(err)
}

// isRevocation reports whether an error of recheck means that somebody has taken the caller's access away.
func isRevocation(err error) bool {
	return errors.Is(err, resource.ErrInvalidToken) && !errors.Is(err, resource.ErrExpired)
}

// hasQuickReply reports whether a working server answers method at once.
// Any other call takes as long as its client waits.
func hasQuickReply(method string) bool {
	switch method {
	case mcpwire.MethodInitialize, mcpwire.MethodDiscover, mcpwire.MethodPing:
		return true
	}
	return mcpwire.ListOf(method) != nil
}

func (r *inFlightRequest) endIfOverdue() {
	if !r.awaitsQuickReply.Load() {
		return
	}
	if r.awaitedSince.IsZero() {
		r.awaitedSince = time.Now()
	}
	if time.Since(r.awaitedSince) < quickReplyTimeout {
		return
	}
	name := r.server.backend.info.Name
	r.cancel(&oauth.Error{
		Code:        oauth.TemporarilyUnavailable,
		Description: "the MCP server behind this address did not answer in time",
		Status:      http.StatusGatewayTimeout,
		Cause: fmt.Errorf("%s took a request and has not answered for %v; see whether it hangs",
			name, quickReplyTimeout),
	})
}
