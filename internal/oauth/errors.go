// Package oauth holds OAuth's wire types, its errors, and the rules that need
// no state: PKCE, redirect URIs, resource indicators and secrets.
package oauth

import (
	"errors"
	"fmt"
	"net/http"
	"time"
)

// Error codes of RFC 6749, 6750, 7591, 8628, 8707 and 9449, and of OpenID Connect.
const (
	AccessDenied            = "access_denied"
	AuthorizationPending    = "authorization_pending"
	SlowDown                = "slow_down"
	ConsentRequired         = "consent_required"
	ExpiredToken            = "expired_token"
	LoginRequired           = "login_required"
	InsufficientScope       = "insufficient_scope"
	InvalidClient           = "invalid_client"
	InvalidClientMetadata   = "invalid_client_metadata"
	InvalidGrant            = "invalid_grant"
	InvalidProof            = "invalid_dpop_proof"
	UseNonce                = "use_dpop_nonce"
	InvalidRedirectURI      = "invalid_redirect_uri"
	InvalidRequest          = "invalid_request"
	InvalidScope            = "invalid_scope"
	InvalidTarget           = "invalid_target"
	InvalidToken            = "invalid_token"
	ServerError             = "server_error"
	TemporarilyUnavailable  = "temporarily_unavailable"
	UnauthorizedClient      = "unauthorized_client"
	UnsupportedGrantType    = "unsupported_grant_type"
	UnsupportedResponseType = "unsupported_response_type"
)

// Error is a refusal with public text and a private cause.
type Error struct {
	Code        string `json:"error"`
	Description string `json:"error_description,omitempty"`

	Status     int           `json:"-"`
	RetryAfter time.Duration `json:"-"`
	Cause      error         `json:"-"` // for the log, never for the caller
}

// Errorf returns an error with the status that RFC 6749 §5.2 and RFC 6750 §3.1 give to code.
func Errorf(code, format string, args ...any) *Error {
	status := http.StatusBadRequest
	switch code {
	case InvalidClient, InvalidToken:
		status = http.StatusUnauthorized
	case InsufficientScope:
		status = http.StatusForbidden
	}
	return &Error{Code: code, Description: Printable(fmt.Sprintf(format, args...)), Status: status}
}

// WithStatus sets the HTTP status and returns e.
func (e *Error) WithStatus(status int) *Error {
	e.Status = status
	return e
}

// Unavailable reports a failure of the server itself. It is a 503 because clients
// sign their user out on a 400 or a 401.
func Unavailable(cause error) *Error {
	return &Error{
		Code:        TemporarilyUnavailable,
		Description: "the service is unavailable; try again shortly",
		Status:      http.StatusServiceUnavailable,
		RetryAfter:  5 * time.Second,
		Cause:       cause,
	}
}

// TooManyRequests reports that a rate limit was reached, and that the caller may try again after wait.
func TooManyRequests(wait time.Duration) *Error {
	return &Error{
		Code:        TemporarilyUnavailable,
		Description: "too many requests; try again later",
		Status:      http.StatusTooManyRequests,
		RetryAfter:  wait,
	}
}

// AsError returns the *Error in err's chain. Any other error is Unavailable.
func AsError(err error) *Error {
	if e, ok := errors.AsType[*Error](err); ok {
		return e
	}
	return Unavailable(err)
}

// Is reports whether err is an *Error with this code.
func Is(err error, code string) bool {
	e, ok := errors.AsType[*Error](err)
	return ok && e.Code == code
}

func (e *Error) Error() string {
	s := e.Code
	if e.Description != "" {
		s += ": " + e.Description
	}
	if e.Cause != nil {
		s += ": " + e.Cause.Error()
	}
	return s
}

func (e *Error) Unwrap() error { return e.Cause }
