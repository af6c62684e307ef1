package cli

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"log/slog"
	"os"
	"strings"
	"sync"
	"time"

	"golang.org/x/term"
)

// logHandler returns the handler of a log that is written to w: text for a terminal, and JSON for anything else.
func logHandler(w io.Writer) slog.Handler {
	if isTerminal(w) {
		return newTextLog(w)
	}
	return slog.NewJSONHandler(w, nil)
}

// auditLines returns w if audit events can be written to it directly as JSON, and otherwise nil.
func auditLines(w io.Writer) io.Writer {
	if isTerminal(w) {
		return nil
	}
	return w
}

func isTerminal(w io.Writer) bool {
	file, ok := w.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}

// textLog writes each record as one line for a person: the time, the level, the message, and then key=value.
type textLog struct {
	slog.Handler // quotes the attributes, and writes them to output.attributes
	output       *textLogOutput
}

// textLogOutput is shared by a textLog and those that are derived from it.
type textLogOutput struct {
	mu         sync.Mutex
	w          io.Writer
	attributes bytes.Buffer
}

func newTextLog(w io.Writer) textLog {
	output := &textLogOutput{w: w}
	options := &slog.HandlerOptions{ReplaceAttr: dropLevelAndMessage}
	return textLog{Handler: slog.NewTextHandler(&output.attributes, options), output: output}
}

// dropLevelAndMessage drops the built-in attributes of a record whose message is empty.
func dropLevelAndMessage(_ []string, attr slog.Attr) slog.Attr {
	_, isLevel := attr.Value.Any().(slog.Level)
	if isLevel || attr.Equal(slog.String(slog.MessageKey, "")) {
		return slog.Attr{}
	}
	return attr
}

func (l textLog) Handle(ctx context.Context, r slog.Record) error {
	start := fmt.Sprintf("%s %-5s %s", r.Time.Local().Format(time.TimeOnly), r.Level, r.Message)
	r.Time = time.Time{}
	r.Message = ""

	l.output.mu.Lock()
	defer l.output.mu.Unlock()
	l.output.attributes.Reset()
	if err := l.Handler.Handle(ctx, r); err != nil {
		return err
	}
	line := strings.TrimSpace(start + "  " + l.output.attributes.String())
	_, err := fmt.Fprintln(l.output.w, escapeUnprintable(line))
	return err
}

func (l textLog) WithAttrs(attrs []slog.Attr) slog.Handler {
	return textLog{Handler: l.Handler.WithAttrs(attrs), output: l.output}
}

func (l textLog) WithGroup(name string) slog.Handler {
	return textLog{Handler: l.Handler.WithGroup(name), output: l.output}
}
