package operator

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/auditlog"
)

func checkFilter(f auditlog.Filter) error {
	if f.Like.Type != "" && !slices.Contains(audit.Types, f.Like.Type) {
		return inputErrorf("%q is not a type of event; use one of %s", f.Like.Type, strings.Join(audit.Types, ", "))
	}
	if !f.Until.IsZero() && f.Until.Before(f.Since) {
		since := f.Since.UTC().Format(time.RFC3339)
		until := f.Until.UTC().Format(time.RFC3339)
		return inputErrorf("the period ends before it begins: since %s, until %s", since, until)
	}
	return nil
}

// Events lists at most limit audit events, newest first.
func (s *Service) Events(ctx context.Context, f auditlog.Filter, limit int) ([]auditlog.Entry, error) {
	if err := checkFilter(f); err != nil {
		return nil, err
	}
	entries := []auditlog.Entry{}
	for e, err := range auditlog.Find(ctx, s.Store, f) {
		if err != nil {
			return nil, err
		}
		entries = append(entries, e)
		if len(entries) == limit {
			break
		}
	}
	return entries, nil
}
