// Package operator is what an operator does to users, clients, servers and grants. It
// checks input, changes the store and audits; its callers only parse and print.
package operator

import (
	"context"
	"errors"
	"fmt"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/support/safehttp"
)

// Service works on one store, while servers run on it too.
type Service struct {
	Store     *store.Store
	Redirects oauth.RedirectRules
	Audit     audit.Sink
	Flush     func() // stores the events that wait, before the store is closed; may be nil

	// RemoveHomes deletes the sandbox folders of a subject that has been deleted. It may be nil.
	RemoveHomes func(subject string)

	// These serve the registration of servers.
	Configured store.Deployment // stands in until the first start has recorded one
	Outbound   *safehttp.Guard
	LookupTXT  func(ctx context.Context, name string) ([]string, error)
}

// Close closes the store. When it returns, every running server obeys the changes made.
func (s *Service) Close() error {
	if s.Flush != nil {
		s.Flush()
	}
	return s.Store.Close()
}

// By returns a Service whose audit events end in "by" and the user's name.
func (s *Service) By(user string) *Service {
	acting := *s
	acting.Audit = func(ctx context.Context, e audit.Event) {
		e.Detail += "; by " + user
		s.Audit(ctx, e)
	}
	return &acting
}

func (s *Service) removeHomes(subject string) {
	if s.RemoveHomes != nil {
		s.RemoveHomes(subject)
	}
}

// Page selects part of a list.
type Page = store.Page

// InputError is a fault in what was asked for, as opposed to one of the store.
type InputError struct{ error }

func inputErrorf(format string, args ...any) error { return InputError{fmt.Errorf(format, args...)} }

// hinted is a fault with advice that fits only the command line.
type hinted struct{ fault, hint string }

func (h hinted) Error() string { return h.fault + "; " + h.hint }

func hintedf(hint, format string, args ...any) error {
	return InputError{hinted{fmt.Sprintf(format, args...), hint}}
}

// Reason returns the error's text without advice about commands and flags.
func (e InputError) Reason() string {
	if h, ok := errors.AsType[hinted](e.error); ok {
		return h.fault
	}
	return e.Error()
}

// explain names the thing that the store did not find, or already has.
func explain(err error, kind, name string) error {
	switch {
	case errors.Is(err, store.ErrNotFound):
		return hintedf("`usher "+kind+" list` shows them", "there is no %s %q", kind, name)
	case errors.Is(err, store.ErrExists):
		return inputErrorf("the %s %q exists already", kind, name)
	}
	return err
}

// All gathers every page of a list. key gives a row's Page.After.
func All[T any](ctx context.Context, list func(context.Context, Page) ([]T, error), key func(T) string) ([]T, error) {
	rows := []T{}
	for p := (Page{}); ; {
		more, err := list(ctx, p)
		if err != nil || len(more) == 0 {
			return rows, err
		}
		rows = append(rows, more...)
		p.After = key(more[len(more)-1])
	}
}

func convert[From, To any](rows []From, f func(From) To) []To {
	out := make([]To, len(rows))
	for i, r := range rows {
		out[i] = f(r)
	}
	return out
}

// orEmpty keeps null out of JSON reports.
func orEmpty(s []string) []string { return append([]string{}, s...) }
