package operator

import (
	"bufio"
	"context"
	"encoding/csv"
	"encoding/json"
	"io"
	"iter"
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

// ExportEvents writes every event that matches, newest first. After an InputError nothing has been written.
func (s *Service) ExportEvents(ctx context.Context, w io.Writer, f auditlog.Filter, format string) error {
	if format != CSV && format != JSONLines {
		return inputErrorf("%q is not a format; use %s or %s", format, CSV, JSONLines)
	}
	f, err := s.resolveFilter(ctx, f)
	if err != nil {
		return err
	}
	events := s.withNames(ctx, auditlog.Find(ctx, s.Store, f), f.Since)
	if format == CSV {
		return writeCSV(w, events)
	}
	return writeJSONLines(w, events)
}

func writeJSONLines(w io.Writer, events iter.Seq2[Event, error]) error {
	buffer := bufio.NewWriter(w)
	encoder := json.NewEncoder(buffer)
	encoder.SetEscapeHTML(false)
	for event, err := range events {
		if err != nil {
			return err
		}
		if err := encoder.Encode(event); err != nil {
			return err
		}
	}
	return buffer.Flush()
}

func writeCSV(w io.Writer, events iter.Seq2[Event, error]) error {
	sheet := csv.NewWriter(w)
	if err := sheet.Write(csvHeader()); err != nil {
		return err
	}
	for event, err := range events {
		if err != nil {
			return err
		}
		if err := sheet.Write(csvRow(&event)); err != nil {
			return err
		}
	}
	sheet.Flush()
	return sheet.Error()
}

func csvHeader() []string {
	cells := []string{"time"}
	for _, field := range new(audit.Event).Fields() {
		cells = append(cells, field.Name)
	}
	return append(cells, "client_name", "client_self_declared")
}

func csvRow(e *Event) []string {
	cells := []string{e.Time.UTC().Format(time.RFC3339Nano)}
	for _, field := range e.Fields() {
		cells = append(cells, escapeFormulas(field.Value))
	}
	selfDeclared := ""
	if e.ClientSelfDeclared {
		selfDeclared = "true"
	}
	return append(cells, escapeFormulas(e.ClientName), selfDeclared)
}

// formulaStarts holds the characters with which a spreadsheet's formula can begin.
const formulaStarts = "=+-@＝＋－＠"

// escapeFormulas keeps a spreadsheet from taking text for a formula. It puts an apostrophe before a formula at the
// start of text, and before one after each character at which a spreadsheet set to another separator would begin a
// cell. Characters that cannot be printed, such as tabs and line ends, become spaces.
func escapeFormulas(text string) string {
	var escaped strings.Builder
	atCellStart := true
	for _, r := range text {
		if atCellStart && strings.ContainsRune(formulaStarts, r) {
			escaped.WriteByte('\'')
		}
		if !unicode.IsPrint(r) {
			r = ' '
		}
		escaped.WriteRune(r)
		switch r {
		case ';', ',':
			atCellStart = true
		case ' ', '"': // a spreadsheet may skip these before a formula
		default:
			atCellStart = false
		}
	}
	return escaped.String()
}
