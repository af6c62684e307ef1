package guard

import (
	"errors"
	"net/http"
	"strings"

	"github.com/usher-mcp/usher/internal/httpx"
	"github.com/usher-mcp/usher/internal/oauth"
)

// ErrNoToken is the refusal of a request with no bearer token, which is how
// every client begins.
var ErrNoToken = errors.New("this server needs an access token; sign in with an MCP client that supports OAuth")

// ErrInsufficientScope marks a token that is valid but allows too little,
// which is answered with 403. The error's text goes to the caller.
var ErrInsufficientScope = errors.New("insufficient scope")

// Refuse answers r as Protect does when Verify returns err. It is for a handler
// that finds fault with a token later, such as one revoked during a long call.
func (g *Guard) Refuse(w http.ResponseWriter, r *http.Request, err error) {
	if g.config.OnRefusal != nil && g.config.OnRefusal(w, r, err) {
		return
	}
	code := oauth.InvalidToken
	switch {
	case errors.Is(err, ErrNoToken), errors.Is(err, ErrInvalidToken):
	case errors.Is(err, ErrInsufficientScope):
		code = oauth.InsufficientScope
	default:
		httpx.WriteError(w, oauth.Unavailable(err))
		return
	}
	refusal := oauth.Errorf(code, "%v", err)
	challenge := `Bearer resource_metadata="` + g.spelledAs(r.URL.Path).metadataURL + `"`
	if scopes := g.config.DefaultScopes; len(scopes) > 0 {
		challenge += `, scope="` + strings.Join(scopes, " ") + `"`
	}
	if !errors.Is(err, ErrNoToken) { // RFC 6750 §3.1: no error code without credentials
		challenge += `, error="` + code + `", error_description="` + refusal.Description + `"`
	}
	w.Header().Set("WWW-Authenticate", challenge)
	httpx.WriteError(w, refusal)
}
