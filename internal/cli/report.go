package cli

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"
	"unicode/utf16"

	"github.com/spf13/cobra"
)

// report is a command's result, in both of its forms.
type report struct {
	value any        // for --json
	rows  [][]string // for text: lines of aligned cells
}

// addLines adds lines of plain text. An empty one becomes a blank line.
func (r *report) addLines(lines ...string) {
	for _, line := range lines {
		if line == "" {
			r.rows = append(r.rows, nil) // a row with an empty cell would show a dash
		} else {
			r.rows = append(r.rows, []string{line})
		}
	}
}

// withReport makes cmd print what run returns, as text or with --json as JSON.
// If run returns an error, the report that comes with it is dropped.
func withReport(cmd *cobra.Command, run func(args []string) (report, error)) *cobra.Command {
	asJSON := cmd.Flags().Bool("json", false, "print JSON")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		r, err := run(args)
		switch {
		case err != nil:
			return err
		case *asJSON:
			return writeJSON(cmd.OutOrStdout(), r.value)
		}
		return writeRows(cmd.OutOrStdout(), r.rows)
	}
	return cmd
}

// sentence is a report whose text is one line.
func sentence(value any, format string, args ...any) report {
	return report{value, [][]string{{fmt.Sprintf(format, args...)}}}
}

// table is a report with a row for each item. header names the columns, with spaces between.
func table[T any](items []T, header string, row func(T) []string) report {
	rows := [][]string{strings.Fields(header)}
	for _, item := range items {
		rows = append(rows, row(item))
	}
	return report{items, rows}
}

// outcome is the JSON of a change that has nothing else to show.
type outcome struct {
	Name   string `json:"name"`
	Result string `json:"result"`
}

// changeReport is the report of a change, such as "user alice: deleted".
func changeReport(kind, name, result string) report {
	return sentence(outcome{name, result}, "%s %s: %s", kind, name, result)
}

// writeRows aligns the cells in columns. An empty cell shows a dash.
func writeRows(w io.Writer, rows [][]string) error {
	var text strings.Builder
	for _, row := range rows {
		cells := make([]string, len(row))
		for i, cell := range row {
			cells[i] = cmp.Or(escapeUnprintable(cell), "-")
		}
		text.WriteString(strings.Join(cells, "\t") + "\n")
	}
	aligned := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	if _, err := io.WriteString(aligned, text.String()); err != nil {
		return err
	}
	return aligned.Flush()
}

// escapeUnprintable escapes the characters that do not print. With those, someone
// else's text could steer a terminal, forge a row or reorder a line.
func escapeUnprintable(s string) string {
	var b strings.Builder
	for _, r := range s {
		if unicode.IsPrint(r) {
			b.WriteRune(r)
		} else {
			b.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return b.String()
}

// writeJSON writes value, and escapes the same characters as escapeUnprintable.
// JSON itself asks only for those below a space.
func writeJSON(w io.Writer, value any) error {
	var plain, escaped bytes.Buffer
	encoder := json.NewEncoder(&plain)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(value); err != nil {
		return err
	}
	for _, r := range plain.String() {
		if r == '\n' || unicode.IsPrint(r) {
			escaped.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&escaped, `\u%04x`, unit)
		}
	}
	_, err := escaped.WriteTo(w)
	return err
}

// formatTime returns t in UTC, or nothing for the zero time.
func formatTime(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return t.UTC().Format(time.RFC3339)
}

func statusName(disabled bool) string {
	if disabled {
		return "disabled"
	}
	return "active"
}
