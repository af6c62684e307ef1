package resource

import (
	"errors"
	"net/http"
	"strings"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/accesstoken"
	"github.com/usher-mcp/usher/internal/oauth/dpop"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/support/httpx"
)

// Refuse answers a request with an error of Serve: a 401 for ErrNoToken and for a TokenError,
// an *oauth.Error as it is, and a 503 for anything else.
func (p *Protected) Refuse(w http.ResponseWriter, r *http.Request, err error) {
	defaultScope := strings.Join(p.Server.DefaultScopes, " ")
	if errors.Is(err, ErrNoToken) {
		p.challenge(w, r, defaultScope, nil) // RFC 6750 §3.1: no error code for a request without credentials
		httpx.WriteError(w, oauth.Errorf(oauth.InvalidToken, "%v", err))
		return
	}
	if refusal := TokenError(err); refusal != nil {
		p.challenge(w, r, defaultScope, refusal)
		httpx.WriteError(w, refusal)
		return
	}
	httpx.WriteError(w, oauth.AsError(err))
}

// Deny answers a call that does not pass, in JSON-RPC.
func (p *Protected) Deny(r *Request, d *Denial) {
	if len(d.Missing) > 0 {
		refusal := oauth.Errorf(oauth.InsufficientScope, "%s", d.Error.Message)
		p.challenge(r.Writer, r.HTTP, p.stepUpScope(r.Caller, d.Missing), refusal)
	}
	status, reply := d.Answer(r.Call.ID)
	httpx.WriteJSON(r.Writer, status, reply)
}

// stepUpScope returns what c should ask for next. It repeats the scopes that c has,
// because some clients replace their scopes with those of a challenge.
func (p *Protected) stepUpScope(c *Caller, missing []string) string {
	held := p.Server.AllowedScopes(c.Who, c.Scopes)
	for i, scope := range held {
		if p.Server.MayNameUserTool(scope) { // consent drops a plain name that the user's listing lacks
			held[i] = p.Server.ToolScope(scope)
		}
	}
	wanted := policy.Access{Resource: p.Server.Resource, Scopes: policy.Union(held, missing...)}
	return policy.Servers{p.Server}.FormatCompactScope([]policy.Access{wanted})
}

func (p *Protected) challenge(w http.ResponseWriter, r *http.Request, scope string, e *oauth.Error) {
	challenge := ChallengeScheme(r, p.Server.RequireDPoP)
	challenge += ` resource_metadata="` + p.spellingFor(r.URL.Path).metadataURL + `"`
	if scope != "" {
		challenge += `, scope="` + scope + `"`
	}
	if e != nil {
		challenge += `, error="` + e.Code + `", error_description="` + e.Description + `"`
	}
	w.Header().Set("WWW-Authenticate", challenge)
}

// ChallengeScheme returns how a challenge to r begins.
func ChallengeScheme(r *http.Request, requireDPoP bool) string {
	if requireDPoP || usesDPoP(r) {
		return dpop.Scheme + ` algs="` + strings.Join(accesstoken.AlgorithmNames(), " ") + `",`
	}
	return "Bearer"
}
