package auditlog

import (
	"cmp"
	"context"
	"fmt"
	"iter"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/go-json-experiment/json"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/store"
)

const batchesPerRead = 32

// Filter selects the events that match all of its fields that are set.
type Filter struct {
	Like         audit.Event // its text fields must be equal; User in any letter case, and Server to one of the event's
	Search       string      // any part of any field, in any letter case
	Since, Until time.Time
	After        string // the Key of the previous page's last entry
}

// Entry is a stored event.
type Entry struct {
	audit.Event
	Key string `json:"-"`
}

// Find yields the events that match, newest first, and stops after an error.
// Events that were stored together stay together, at the time of their last.
func Find(ctx context.Context, st *store.Store, f Filter) iter.Seq2[Entry, error] {
	f.Search, f.Like.Server = strings.ToLower(f.Search), strings.TrimSuffix(f.Like.Server, "/")
	return func(yield func(Entry, error) bool) {
		for which := f.coarse(); ; {
			batches, err := st.Audit(ctx, which, batchesPerRead)
			if err = cmp.Or(err, ctx.Err()); err != nil {
				yield(Entry{}, err)
				return
			}
			for _, b := range batches {
				for i, line := range slices.Backward(slices.Collect(strings.Lines(b.Lines))) {
					e := Entry{Key: fmt.Sprintf("%s.%06d", b.ID, i)}
					if err := json.Unmarshal([]byte(line), &e.Event); err != nil {
						yield(Entry{}, fmt.Errorf("the audit event %s is damaged: %w", e.Key, err))
						return
					}
					if f.matches(&e) && !yield(e, nil) {
						return
					}
				}
				which.UpTo, which.Below = "", b.ID
			}
			if len(batches) < batchesPerRead {
				return
			}
		}
	}
}

// coarse is the part of f that the database can apply. Engines fold only ASCII alike.
func (f *Filter) coarse() store.AuditFilter {
	which := store.AuditFilter{Since: f.Since, Until: f.Until}
	which.UpTo, _, _ = strings.Cut(f.After, ".")
	if f.Like.Type != "" {
		which.Calls = new(f.Like.Type == audit.ToolCall)
	}
	for _, field := range f.Like.Fields() {
		if field[1] != "" && field[0] != "server" {
			which.Containing = append(which.Containing, string(audit.AppendMember(nil, field[0], field[1])))
		}
	}
	for _, part := range []string{f.Search, f.Like.Server} {
		if part != "" {
			quoted := string(audit.AppendMember(nil, "", part))
			which.Containing = append(which.Containing, quoted[len(`"":"`):len(quoted)-1])
		}
	}
	which.Containing = slices.DeleteFunc(which.Containing, func(text string) bool { return utf8.RuneCountInString(text) != len(text) })
	return which
}

func (f *Filter) matches(e *Entry) bool {
	if f.After != "" && e.Key >= f.After || e.Time.Before(f.Since) || !f.Until.IsZero() && e.Time.After(f.Until) {
		return false
	}
	found, wanted := f.Search == "", f.Like.Fields()
	for i, field := range e.Fields() {
		if wanted[i][1] != "" && !agrees(field[0], wanted[i][1], field[1]) {
			return false
		}
		found = found || strings.Contains(strings.ToLower(field[1]), f.Search)
	}
	return found
}

func agrees(name, want, got string) bool {
	switch name {
	case "user":
		return strings.EqualFold(want, got)
	case "server": // a consent or a token may be for several
		return slices.ContainsFunc(strings.Fields(got), func(one string) bool { return strings.TrimSuffix(one, "/") == want })
	}
	return want == got
}
