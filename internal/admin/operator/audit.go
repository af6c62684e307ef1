package operator

import (
	"bufio"
	"context"
	"encoding/csv"
	"encoding/json"
	"io"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/auditlog"
)

// The formats of ExportEvents.
const (
	CSV       = "csv"
	JSONLines = "jsonl"
)

func checkFilter(f auditlog.Filter) error {
	if f.Like.Type != "" && !slices.Contains(audit.Types, f.Like.Type) {
		return inputErrorf("%q is not a type of event; use one of %s", f.Like.Type, strings.Join(audit.Types, ", "))
	}
	if !f.Until.IsZero() && f.Until.Before(f.Since) {
		return inputErrorf("the period ends before it begins: since %s, until %s", f.Since.UTC().Format(time.RFC3339), f.Until.UTC().Format(time.RFC3339))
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
		if entries = append(entries, e); len(entries) == limit {
			break
		}
	}
	return entries, nil
}

// ExportEvents writes every event that matches, newest first. After an InputError nothing has been written.
func (s *Service) ExportEvents(ctx context.Context, w io.Writer, f auditlog.Filter, format string) error {
	if format != CSV && format != JSONLines {
		return inputErrorf("%q is not a format; use %s or %s", format, CSV, JSONLines)
	}
	if err := checkFilter(f); err != nil {
		return err
	}
	out := bufio.NewWriter(w)
	sheet, lines := csv.NewWriter(out), json.NewEncoder(out)
	lines.SetEscapeHTML(false)
	if format == CSV {
		_ = sheet.Write(row("time", new(audit.Event), 0)) // a failure shows at the next write
	}
	for e, err := range auditlog.Find(ctx, s.Store, f) {
		if err == nil && format == CSV {
			err = sheet.Write(row(e.Time.UTC().Format(time.RFC3339Nano), &e.Event, 1))
		} else if err == nil {
			err = lines.Encode(e)
		}
		if err != nil {
			return err
		}
	}
	return out.Flush() // the sheet writes to this very buffer
}

// row returns first, and then the names (0) or the values (1) of e's fields.
func row(first string, e *audit.Event, part int) []string {
	cells := []string{first}
	for _, field := range e.Fields() {
		cells = append(cells, inert(field[part]))
	}
	return cells
}

// inert keeps a spreadsheet from taking text for a formula: at its start, and after
// each character at which a spreadsheet set to another separator would begin a cell.
func inert(text string) string {
	var b strings.Builder
	begins := true
	for _, r := range text {
		if begins && strings.ContainsRune("=+-@＝＋－＠", r) {
			b.WriteByte('\'')
		}
		if !unicode.IsPrint(r) {
			r = ' '
		}
		b.WriteRune(r)
		begins = r == ';' || r == ',' || begins && (r == ' ' || r == '"')
	}
	return b.String()
}
