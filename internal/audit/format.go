package audit

import (
	"context"
	"log/slog"
	"time"

	"github.com/go-json-experiment/json/jsontext"
)

// Field is a text field of an Event, under its JSON name.
type Field struct{ Name, Value string }

// Fields returns every field of e but the time, in the order in which they are written.
// It returns an array, so that it allocates nothing.
func (e *Event) Fields() [9]Field {
	return [...]Field{
		{"event", e.Type},
		{"user", e.User},
		{"client", e.Client},
		{"server", e.Server},
		{"grant", e.Grant},
		{"address", e.Address},
		{"tool", e.Tool},
		{"decision", e.Decision},
		{"detail", e.Detail},
	}
}

// AppendLine appends e as a line of the JSON log. The store keeps events in the same form.
func (e *Event) AppendLine(b []byte) []byte {
	b = append(b, `{"time":"`...)
	b = e.Time.AppendFormat(b, time.RFC3339Nano)
	b = append(b, `","level":"INFO","msg":"audit"`...)
	for _, field := range e.Fields() {
		if field.Value != "" {
			b = append(b, ',')
			b = AppendMember(b, field.Name, field.Value)
		}
	}
	return append(b, "}\n"...)
}

// AppendMember appends "name":"value" as AppendLine writes it. Only the value is escaped.
func AppendMember(b []byte, name, value string) []byte {
	b = append(b, '"')
	b = append(b, name...)
	b = append(b, `":`...)
	b, _ = jsontext.AppendQuote(b, value) // the only error is for invalid UTF-8, which it replaces
	return b
}

// Log returns a Sink that writes each event as one record of log.
func Log(log *slog.Logger) Sink {
	return func(ctx context.Context, e Event) {
		if !log.Enabled(ctx, slog.LevelInfo) {
			return
		}
		attrs := make([]slog.Attr, 0, 8)
		for _, field := range e.Fields() {
			if field.Value != "" {
				attrs = append(attrs, slog.String(field.Name, field.Value))
			}
		}
		// The record is made here, not by log, so that it has the event's time.
		record := slog.NewRecord(e.Time, slog.LevelInfo, "audit", 0)
		record.AddAttrs(attrs...)
		_ = log.Handler().Handle(ctx, record) // slog.Logger ignores this error too
	}
}
