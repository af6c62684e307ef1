package config

import (
	"context"
	"errors"
	"log/slog"
	"strings"

	"github.com/usher-mcp/usher/internal/oauth"
)

// Hide returns text with ${NAME} in the place of each secret, and without any personal token.
func (s Secrets) Hide(text string) string {
	for _, secret := range s {
		text = strings.ReplaceAll(text, secret.text, secret.reference)
	}
	return oauth.HidePersonalTokens(text)
}

// HideInError returns err, or an error with its text if that has a secret to hide.
func (s Secrets) HideInError(err error) error {
	if err == nil {
		return nil
	}
	hidden := s.Hide(err.Error())
	if hidden == err.Error() {
		return err
	}
	if fault, ok := errors.AsType[Fault](err); ok && fault.Error() == err.Error() {
		fault.Message = s.Hide(fault.Message)
		return fault
	}
	return errors.New(hidden)
}

// HideIn returns a logger that hides s in the strings and errors that it is given.
func (s Secrets) HideIn(log *slog.Logger) *slog.Logger {
	return slog.New(hidingHandler{log.Handler(), s})
}

// hidingHandler hides secrets in each record before its Handler sees it.
type hidingHandler struct {
	slog.Handler
	secrets interface{ Hide(text string) string }
}

func (h hidingHandler) Handle(ctx context.Context, r slog.Record) error {
	hidden := slog.NewRecord(r.Time, r.Level, h.secrets.Hide(r.Message), r.PC)
	for attr := range r.Attrs {
		hidden.AddAttrs(h.hide(attr))
	}
	return h.Handler.Handle(ctx, hidden)
}

func (h hidingHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	hidden := make([]slog.Attr, len(attrs))
	for i, attr := range attrs {
		hidden[i] = h.hide(attr)
	}
	return hidingHandler{h.Handler.WithAttrs(hidden), h.secrets}
}

func (h hidingHandler) WithGroup(name string) slog.Handler {
	return hidingHandler{h.Handler.WithGroup(name), h.secrets}
}

func (h hidingHandler) hide(attr slog.Attr) slog.Attr {
	switch value := attr.Value.Any().(type) {
	case string:
		return slog.String(attr.Key, h.secrets.Hide(value))
	case error:
		return slog.String(attr.Key, h.secrets.Hide(value.Error()))
	}
	return attr
}
