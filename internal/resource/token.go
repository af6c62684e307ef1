package resource

import (
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/dpop"
)

var (
	// ErrInvalidToken marks an error as caused by the token, which is answered with 401. The error's text goes to
	// the caller. Any other error is answered with 503, so that an outage signs nobody out.
	ErrInvalidToken = errors.New("invalid token")
	// ErrExpired is the ErrInvalidToken of a request in flight whose time has run out. Nobody has revoked anything.
	ErrExpired = fmt.Errorf("%w: it has expired", ErrInvalidToken)
	// ErrNoToken is the refusal of a request with no token, which is how every client begins.
	ErrNoToken = errors.New("this server needs an access token; sign in with an MCP client that supports OAuth")
)

func invalidToken(why string) error { return fmt.Errorf("%w: %s", ErrInvalidToken, why) }

// AccessToken finds the token in the one place where MCP allows it (RFC 6750 §2.1, RFC 9449 §7.1).
func AccessToken(r *http.Request) (string, error) {
	if r.URL.RawQuery != "" && r.URL.Query().Has("access_token") {
		return "", invalidToken("send it in the Authorization header, never in the URL")
	}
	if len(r.Header["Authorization"]) > 1 {
		return "", invalidToken("send one Authorization header")
	}
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	token = strings.TrimLeft(token, " ")
	isKnownScheme := strings.EqualFold(scheme, "Bearer") || strings.EqualFold(scheme, dpop.Scheme)
	if !isKnownScheme || token == "" {
		return "", ErrNoToken
	}
	return token, nil
}

// TokenError returns the 401 for an error that a token or its proof has caused, and nil for any other error.
func TokenError(err error) *oauth.Error {
	switch {
	case errors.Is(err, ErrInvalidToken):
		return oauth.Errorf(oauth.InvalidToken, "%v", err)
	case oauth.Is(err, oauth.InvalidProof), oauth.Is(err, oauth.UseNonce):
		return oauth.AsError(err).WithStatus(http.StatusUnauthorized)
	}
	return nil
}

// IsOutage reports whether err has its cause on this side, so that it belongs in the log.
func IsOutage(err error) bool {
	return !errors.Is(err, ErrNoToken) && !errors.Is(err, ErrInvalidToken) && oauth.AsError(err).Cause != nil
}
