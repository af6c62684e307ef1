package operator

import (
	"errors"
	"fmt"

	"github.com/usher-mcp/usher/internal/store"
)

// InputError is an error in what was asked for, as opposed to a failure of the store.
type InputError struct{ error }

// Reason returns the error's text without advice about commands and flags, so that a page can show it.
func (e InputError) Reason() string {
	if hinted, ok := errors.AsType[hintedError](e.error); ok {
		return hinted.reason
	}
	return e.Error()
}

func inputErrorf(format string, args ...any) error { return InputError{fmt.Errorf(format, args...)} }

// hintedError is a reason, with advice that fits only the command line.
type hintedError struct{ reason, hint string }

func (e hintedError) Error() string { return e.reason + "; " + e.hint }

// hintedf is inputErrorf with a hint for the command line, which follows the reason in the error's text.
func hintedf(hint, format string, args ...any) error {
	return InputError{hintedError{reason: fmt.Sprintf(format, args...), hint: hint}}
}

// explain turns the store's ErrNotFound and ErrExists into an InputError that names the thing. kind is a command's
// noun, such as "user". Any other err, and nil, is returned as it is.
func explain(err error, kind, name string) error {
	switch {
	case errors.Is(err, store.ErrNotFound):
		return hintedf("`usher "+kind+" list` shows them", "there is no %s %q", kind, name)
	case errors.Is(err, store.ErrExists):
		return inputErrorf("the %s %q exists already", kind, name)
	}
	return err
}
