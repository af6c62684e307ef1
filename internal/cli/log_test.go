package cli

import (
	"encoding/json"
	"errors"
	"log/slog"
	"strings"
	"testing"
)

func TestTheTextLogKeepsEachRecordOnOneLine(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		message string
		attrs   []any
		want    string
	}{
		{"started", nil, `started  server=db`},
		{"a\nb\x1b[2J", nil, `a\nb\x1b[2J  server=db`},
		{"m", []any{"user", "kim decision=allow"}, `m  server=db user="kim decision=allow"`},
		{"m", []any{"user", "a\r\n12:00:00 INFO"}, `m  server=db user="a\r\n12:00:00 INFO"`},
		{"m", []any{"user", "a\u202e\u009b"}, `m  server=db user="a\u202e\u009b"`},
		{"m", []any{"user", "a\x7f"}, `m  server=db user=a\x7f`},
		{"m", []any{"error", errors.New("a\nb")}, `m  server=db error="a\nb"`},
		{"m", []any{"arguments", json.RawMessage(`{"a":1}`)}, `m  server=db arguments="{\"a\":1}"`},
		{"m", []any{"msg", "kept", "level", 3, "time", "too"}, `m  server=db msg=kept level=3 time=too`},
	} {
		var written strings.Builder
		slog.New(newTextLog(&written)).With("server", "db").Warn(c.message, c.attrs...)
		_, got, _ := strings.Cut(written.String(), " ")
		if want := "WARN  " + c.want + "\n"; got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
