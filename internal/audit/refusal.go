package audit

import (
	"cmp"
	"errors"
)

// ByPolicy is the detail of a consent_denied event if no rule allowed the user anything, so that they were not asked.
const ByPolicy = "by policy"

// Refused says whom a refusal has met, and why. It is for the operator alone.
type Refused struct {
	User, Client, Grant string
	Reason              string
}

type explained struct {
	error
	refused Refused
}

func (e *explained) Unwrap() error { return e.error }

// Explain adds to err what the code that audits it would not know. The result has err's text.
func Explain(err error, refused Refused) error { return &explained{error: err, refused: refused} }

// ExplanationOf returns what Explain has added to err, if anything.
func ExplanationOf(err error) Refused {
	if e, ok := errors.AsType[*explained](err); ok {
		return e.refused
	}
	return Refused{}
}

// With returns e with what is known of a refusal. The client that has sent the request stays, if e names it.
func (e Event) With(refused Refused) Event {
	e.User = cmp.Or(refused.User, e.User)
	e.Client = cmp.Or(e.Client, refused.Client)
	e.Grant = cmp.Or(refused.Grant, e.Grant)
	e.Reason = cmp.Or(refused.Reason, e.Reason)
	return e
}

// defaultReason returns the reason of a refusal whose detail says all there is to say, and "" for any other event.
func defaultReason(e *Event) string {
	switch e.Type {
	case AuthFailure, InvalidPKCE, ProviderStateMismatch,
		ClientMetadataFetchFailed, ClientMetadataFetchBlocked, ClientMetadataIDMismatch:
		return e.Detail
	case RateLimitExceeded, ClientMetadataRateLimited:
		return "over the " + e.Detail // which begins with "limit"
	case CodeReuse:
		return "the code has been used before"
	}
	return ""
}
