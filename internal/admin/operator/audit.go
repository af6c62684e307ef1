package operator

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/auditlog"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/resource"
)

// Decisions lists what the decision of an audit event can be.
var Decisions = []string{
	resource.Allowed, resource.Forbidden, resource.InsufficientScope, resource.Malformed,
	resource.RateLimited, resource.ApprovalRequired, resource.LinkRequired,
}

// resolveFilter refuses a filter that can match nothing. It returns f with a URL in place of a server's name.
func (s *Service) resolveFilter(ctx context.Context, f auditlog.Filter) (_ auditlog.Filter, err error) {
	if err := checkFilter(f); err != nil {
		return f, err
	}
	if f.Like.Server != "" {
		f.Like.Server, err = s.auditedServerURL(ctx, f.Like.Server)
	}
	return f, err
}

// auditedServerURL takes any URL, since the events of a server outlast it.
func (s *Service) auditedServerURL(ctx context.Context, nameOrURL string) (string, error) {
	_, err := oauth.ParseResource(nameOrURL)
	isURL := err == nil
	servers, err := s.Servers(ctx)
	if err != nil && !isURL {
		return "", err
	}
	for _, server := range servers {
		if server.matches(nameOrURL) {
			return server.Resource, nil
		}
	}
	if !isURL {
		return "", inputErrorf("no server has the name %q; for one that has been removed, give its URL", nameOrURL)
	}
	return nameOrURL, nil
}

func checkOneOf(value, what string, allowed []string) error {
	if value != "" && !slices.Contains(allowed, value) {
		return inputErrorf("%q is not %s; use one of %s", value, what, strings.Join(allowed, ", "))
	}
	return nil
}

// checkCombination refuses a type, a decision and an outcome that no event has together.
func checkCombination(like audit.Event) error {
	mayBeCall := like.Type == "" || slices.Contains(audit.Calls, like.Type)
	isDenied := like.Decision != "" && like.Decision != resource.Allowed
	switch {
	case like.Outcome != "" && isDenied:
		return inputErrorf("only a call that was allowed has an outcome, so none is %s", like.Decision)
	case like.Outcome != "" && !mayBeCall:
		return inputErrorf("no %s event has an outcome", like.Type)
	case like.Outcome == audit.ToolError && like.Type != "" && like.Type != audit.ToolCall:
		return inputErrorf("no %s event has the outcome %s", like.Type, like.Outcome)
	case like.Type == audit.RequestRefused && isDenied:
		return nil
	case like.Decision != "" && !mayBeCall:
		return inputErrorf("no %s event has the decision %s", like.Type, like.Decision)
	}
	return nil
}

func checkFilter(f auditlog.Filter) error {
	if err := cmp.Or(
		checkOneOf(f.Like.Type, "a type of event", audit.Types),
		checkOneOf(f.Like.Decision, "a decision", Decisions),
		checkOneOf(f.Like.Outcome, "an outcome", audit.Outcomes),
		checkCombination(f.Like),
	); err != nil {
		return err
	}
	if !f.Until.IsZero() && f.Until.Before(f.Since) {
		since := f.Since.UTC().Format(time.RFC3339)
		until := f.Until.UTC().Format(time.RFC3339)
		return inputErrorf("the period ends before it begins: since %s, until %s", since, until)
	}
	return nil
}

// Events lists at most limit audit events, newest first. Its filter takes only stored names; see ResolveEventFilter.
func (s *Service) Events(ctx context.Context, f auditlog.Filter, limit int) ([]Event, error) {
	f, err := s.resolveFilter(ctx, f)
	if err != nil {
		return nil, err
	}
	var entries []auditlog.Entry
	oldest := time.Now()
	for e, err := range auditlog.Find(ctx, s.Store, f) {
		if err != nil {
			return nil, err
		}
		entries = append(entries, e)
		if e.Time.Before(oldest) {
			oldest = e.Time
		}
		if len(entries) == limit {
			break
		}
	}
	namer := eventNamer{service: s, since: oldest}
	return namer.name(ctx, entries)
}
