package authserver

import (
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/usher-mcp/usher/internal/identity/session"
	"github.com/usher-mcp/usher/internal/oauth"
)

const (
	maxNonceBytes = 1024
	// longestMaxAge, in seconds, keeps a huge max_age from overflowing a time.Duration.
	longestMaxAge = 1e9
)

// prompts is what a request demands of sign-in and consent (OpenID Connect Core §3.1.2.1).
// It is part of a flow, so its JSON names are a format.
type prompts struct {
	Nonce       string `json:"nonce,omitempty"`
	Silent      bool   `json:"silent,omitempty"`       // no page may be shown
	Ask         bool   `json:"ask,omitempty"`          // an earlier consent does not count
	SignedAfter int64  `json:"signed_after,omitempty"` // an earlier sign-in does not count; in Unix milliseconds
	Subject     string `json:"subject,omitempty"`      // only this user may answer
	Began       int64  `json:"began,omitempty"`        // when the request came, in Unix milliseconds; set with Subject
}

// readPrompts reads the parameters prompt, nonce and max_age. It refuses request objects, which Usher does not take.
func readPrompts(params url.Values) (prompts, error) {
	for _, name := range []string{"request", "request_uri"} {
		if params.Get(name) != "" {
			return prompts{}, oauth.Errorf(name+"_not_supported", "send the parameters themselves, not %s", name)
		}
	}
	values := strings.Fields(params.Get("prompt"))
	p := prompts{
		Nonce:  params.Get("nonce"),
		Silent: slices.Contains(values, "none"),
		Ask:    slices.Contains(values, "consent"),
	}
	if p.Silent && len(values) > 1 {
		return prompts{}, oauth.Errorf(oauth.InvalidRequest, "prompt=none cannot be combined with another value")
	}
	if len(p.Nonce) > maxNonceBytes || !utf8.ValidString(p.Nonce) {
		return prompts{}, oauth.Errorf(oauth.InvalidRequest, "nonce must be text of at most %d bytes", maxNonceBytes)
	}
	if params.Get("max_age") != "" {
		seconds, err := strconv.ParseUint(params.Get("max_age"), 10, 63)
		if err != nil {
			return prompts{}, oauth.Errorf(oauth.InvalidRequest, "max_age must be a whole number of seconds")
		}
		maxAge := time.Duration(min(seconds, longestMaxAge)) * time.Second
		p.SignedAfter = time.Now().Add(-maxAge).UnixMilli()
	}
	if slices.Contains(values, "login") || slices.Contains(values, "select_account") {
		p.SignedAfter = time.Now().UnixMilli()
	}
	return p, nil
}

// metBy reports whether user is signed in as the request demands. user is nil if nobody is signed in.
func (p prompts) metBy(user *session.User) bool {
	if user == nil {
		return false
	}
	recentEnough := user.Since.UnixMilli() >= p.SignedAfter
	rightUser := p.Subject == "" || p.Subject == user.ID
	return recentEnough && rightUser
}

// signedInAsAnother reports whether user, who may be nil, has signed in for this request and is not whom it names.
func (p prompts) signedInAsAnother(user *session.User) bool {
	if user == nil || p.Subject == "" {
		return false
	}
	return user.ID != p.Subject && user.Since.UnixMilli() >= p.Began
}
