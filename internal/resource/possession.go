package resource

import (
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/accesstoken"
	"github.com/usher-mcp/usher/internal/oauth/dpop"
)

func usesDPoP(r *http.Request) bool {
	scheme, _, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	return strings.EqualFold(scheme, dpop.Scheme)
}

// CheckProof checks that r presents a verified token in the way that its binding to key
// demands (RFC 9449 §7). For a bearer token it returns nil, nil. Otherwise spend the proof.
func CheckProof(w http.ResponseWriter, r *http.Request, c dpop.Checker, token, key string, urls ...string) (*dpop.Proof, error) {
	switch asDPoP := usesDPoP(r); {
	case key == "" && !asDPoP:
		return nil, nil
	case key == "":
		return nil, fmt.Errorf("%w: it is not bound to a key; send it as Bearer", ErrInvalidToken)
	case !asDPoP:
		return nil, fmt.Errorf("%w: it is bound to a key; send it as DPoP, with a proof", ErrInvalidToken)
	}
	proof, err := c.Check(w, r, token, urls...)
	if err == nil && proof.Key != key {
		return nil, fmt.Errorf("%w: it is bound to another key than that of the proof", ErrInvalidToken)
	}
	return proof, err
}

// Possession is the function of that name, for g's resource.
func (g *Protected) Possession(w http.ResponseWriter, r *http.Request, token string, c *Caller) (*dpop.Proof, error) {
	if c.DPoPKey == "" && g.Server.RequireDPoP {
		return nil, fmt.Errorf("%w: this server takes only tokens that are bound to a key with DPoP", ErrInvalidToken)
	} else if c.DPoPKey == "" {
		return CheckProof(w, r, g.Proofs, token, "")
	}
	// A proxy may have changed the path, and the HTTP+SSE transport has a second one.
	return CheckProof(w, r, g.Proofs, token, c.DPoPKey, g.Server.Resource, g.origin+r.URL.EscapedPath())
}

// ChallengeScheme returns how a challenge to r begins.
func ChallengeScheme(r *http.Request, requireDPoP bool) string {
	if requireDPoP || usesDPoP(r) {
		return dpop.Scheme + ` algs="` + strings.Join(accesstoken.AlgorithmNames(), " ") + `",`
	}
	return "Bearer"
}

// TokenError returns the 401 for a fault of a token or its proof, and nil for any other error.
func TokenError(err error) *oauth.Error {
	switch {
	case errors.Is(err, ErrInvalidToken):
		return oauth.Errorf(oauth.InvalidToken, "%v", err)
	case oauth.Is(err, oauth.InvalidProof), oauth.Is(err, oauth.UseNonce):
		return oauth.AsError(err).WithStatus(http.StatusUnauthorized)
	}
	return nil
}
