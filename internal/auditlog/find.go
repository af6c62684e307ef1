package auditlog

import (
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
	// Like holds text that the same fields of an event must equal. User may be in any letter case, and Server need only
	// be one of the event's servers, or the merge that it came through.
	Like         audit.Event
	Search       string // any part of any field, in any letter case
	Since, Until time.Time
	After        string // the Key of the previous page's last entry
}

// Entry is a stored event.
type Entry struct {
	audit.Event
	// Key is the id of the event's batch, a dot, and the number of its line. Find yields keys in descending order.
	Key string `json:"-"`
}

// Find yields the events that match, newest first, and stops after an error.
// Events that were stored together stay together, at the time of their last.
func Find(ctx context.Context, st *store.Store, f Filter) iter.Seq2[Entry, error] {
	f.Search = strings.ToLower(f.Search)
	f.Like.Server = strings.TrimSuffix(f.Like.Server, "/")
	return func(yield func(Entry, error) bool) {
		for batch, err := range readBatches(ctx, st, f.batchFilter()) {
			if err != nil {
				yield(Entry{}, err)
				return
			}
			lines := slices.Collect(strings.Lines(batch.Lines))
			for i, line := range slices.Backward(lines) {
				entry := Entry{Key: fmt.Sprintf("%s.%06d", batch.ID, i)}
				if err := json.Unmarshal([]byte(line), &entry.Event); err != nil {
					yield(Entry{}, fmt.Errorf("the audit event %s is damaged: %w", entry.Key, err))
					return
				}
				if !f.matches(&entry) {
					continue
				}
				if !yield(entry, nil) {
					return
				}
			}
		}
	}
}

// readBatches yields the batches that match, newest first, and stops after an error. It reads a few at a time.
func readBatches(ctx context.Context, st *store.Store, which store.AuditFilter) iter.Seq2[store.AuditBatch, error] {
	return func(yield func(store.AuditBatch, error) bool) {
		for {
			batches, err := st.Audit(ctx, which, batchesPerRead)
			if err == nil {
				err = ctx.Err()
			}
			if err != nil {
				yield(store.AuditBatch{}, err)
				return
			}
			for _, batch := range batches {
				if !yield(batch, nil) {
					return
				}
			}
			if len(batches) < batchesPerRead {
				return
			}
			which.UpTo = ""
			which.Below = batches[len(batches)-1].ID
		}
	}
}

// batchFilter is the part of f that the database can apply. It selects the batches that may hold a match, by searching
// their JSON as text; matches then decides on each event.
func (f *Filter) batchFilter() store.AuditFilter {
	which := store.AuditFilter{Since: f.Since, Until: f.Until}
	which.UpTo, _, _ = strings.Cut(f.After, ".")
	if f.Like.Type != "" {
		which.Calls = new(queuedIndex(f.Like.Type) >= 0)
	}
	var texts []string
	for _, field := range f.Like.Fields() {
		// An event's server may be a list, so that field is searched for as a part, below.
		if field.Value != "" && field.Name != "server" {
			texts = append(texts, string(field.Append(nil)))
		}
	}
	for _, part := range []string{f.Search, f.Like.Server} {
		// A quote or a backslash is stored with an escape in a text, and without one in the arguments.
		if part != "" && part == escapeAsStored(part) {
			texts = append(texts, part)
		}
	}
	// SQLite and PostgreSQL ignore the letter case in the same way only for ASCII.
	which.Containing = slices.DeleteFunc(texts, hasMultibyte)
	return which
}

// escapeAsStored returns text as it appears between the quotes of a stored value.
func escapeAsStored(text string) string {
	member := string(audit.Field{Value: text}.Append(nil))
	return strings.TrimSuffix(strings.TrimPrefix(member, `"":"`), `"`)
}

func hasMultibyte(text string) bool { return utf8.RuneCountInString(text) != len(text) }

func (f *Filter) matches(e *Entry) bool {
	alreadySeen := f.After != "" && e.Key >= f.After
	tooEarly := e.Time.Before(f.Since)
	tooLate := !f.Until.IsZero() && e.Time.After(f.Until)
	if alreadySeen || tooEarly || tooLate {
		return false
	}
	wanted := f.Like.Fields()
	fields := e.Fields()
	for i, field := range fields {
		want := wanted[i].Value
		if want != "" && !e.fieldMatches(field, want) {
			return false
		}
	}
	if f.Search == "" {
		return true
	}
	return slices.ContainsFunc(fields[:], func(field audit.Field) bool {
		return strings.Contains(strings.ToLower(field.Value), f.Search)
	})
}

// fieldMatches compares a field of e with the same field of Filter.Like.
func (e *Entry) fieldMatches(field audit.Field, want string) bool {
	switch field.Name {
	case "user":
		return strings.EqualFold(want, field.Value)
	case "server": // a consent or a token may be for several servers
		isWanted := func(server string) bool { return strings.TrimSuffix(server, "/") == want }
		return isWanted(e.Via) || slices.ContainsFunc(strings.Fields(field.Value), isWanted)
	}
	return want == field.Value
}
