package audit

import (
	"context"
	"log/slog"
	"strconv"
	"time"

	"github.com/go-json-experiment/json/jsontext"
)

// Field is a field of an Event, under its JSON name. Value is empty if the event lacks it.
type Field struct {
	Name, Value string
	IsJSON      bool // Value is a number or an object, not text
}

// Fields returns every field of e but the time, in the order in which they are written.
// That is also the order of the columns in CSV, so a new field goes last. An array spares an allocation.
func (e *Event) Fields() [17]Field {
	duration := ""
	if e.DurationMS > 0 {
		duration = strconv.FormatInt(e.DurationMS, 10)
	}
	return [...]Field{
		{Name: "event", Value: e.Type},
		{Name: "user", Value: e.User},
		{Name: "client", Value: e.Client},
		{Name: "server", Value: e.Server},
		{Name: "grant", Value: e.Grant},
		{Name: "address", Value: e.Address},
		{Name: "tool", Value: e.Tool},
		{Name: "decision", Value: e.Decision},
		{Name: "detail", Value: e.Detail},
		{Name: "reason", Value: e.Reason},
		{Name: "outcome", Value: e.Outcome},
		{Name: "duration_ms", Value: duration, IsJSON: true},
		{Name: "trace_id", Value: e.TraceID},
		{Name: "arguments", Value: string(e.Arguments), IsJSON: true},
		{Name: "via", Value: e.Via},
		{Name: "user_email", Value: e.UserEmail},
		{Name: "user_declared_name", Value: e.UserDeclaredName},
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
			b = field.Append(b)
		}
	}
	return append(b, "}\n"...)
}

// Append appends "name":value as AppendLine writes it.
func (f Field) Append(b []byte) []byte {
	b = append(b, '"')
	b = append(b, f.Name...)
	b = append(b, `":`...)
	if f.IsJSON {
		return append(b, f.Value...)
	}
	b, _ = jsontext.AppendQuote(b, f.Value) // the only error is for invalid UTF-8, which it replaces
	return b
}

// attr returns a field of e as a logger takes it.
func (e *Event) attr(field Field) slog.Attr {
	switch field.Name {
	case "duration_ms":
		return slog.Int64(field.Name, e.DurationMS)
	case "arguments":
		return slog.Any(field.Name, e.Arguments)
	}
	return slog.String(field.Name, field.Value)
}

// Log returns a Sink that writes each event as one record of log.
func Log(log *slog.Logger) Sink {
	return func(ctx context.Context, e Event) {
		if !log.Enabled(ctx, slog.LevelInfo) {
			return
		}
		attrs := make([]slog.Attr, 0, 12)
		for _, field := range e.Fields() {
			if field.Value != "" {
				attrs = append(attrs, e.attr(field))
			}
		}
		// The record is made here, not by log, so that it has the event's time.
		record := slog.NewRecord(e.Time, slog.LevelInfo, "audit", 0)
		record.AddAttrs(attrs...)
		_ = log.Handler().Handle(ctx, record) // slog.Logger ignores this error too
	}
}
