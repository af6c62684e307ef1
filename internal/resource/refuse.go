package resource

import (
	"errors"
	"net/http"
	"strings"

	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/support/httpx"
)

// Refuse answers a request with err: a 401 for ErrNoToken and for a Refusal,
// an *oauth.Error as it is, and a 503 for anything else.
func (g *Protected) Refuse(w http.ResponseWriter, r *http.Request, err error) {
	refusal := TokenError(err)
	switch scope := strings.Join(g.Server.DefaultScopes, " "); {
	case errors.Is(err, ErrNoToken): // RFC 6750 §3.1: no error code without credentials
		g.challenge(w, r, scope, nil)
		refusal = oauth.Errorf(oauth.InvalidToken, "%v", err)
	case refusal != nil:
		g.challenge(w, r, scope, refusal)
	default:
		refusal = oauth.AsError(err)
	}
	httpx.WriteError(w, refusal)
}

func (g *Protected) challenge(w http.ResponseWriter, r *http.Request, scope string, e *oauth.Error) {
	challenge := ChallengeScheme(r, g.Server.RequireDPoP) + ` resource_metadata="` + g.spelledAs(r.URL.Path).metadataURL + `"`
	if scope != "" {
		challenge += `, scope="` + scope + `"`
	}
	if e != nil {
		challenge += `, error="` + e.Code + `", error_description="` + e.Description + `"`
	}
	w.Header().Set("WWW-Authenticate", challenge)
}

// Deny answers a call that Decide, or ReadCall, did not let pass.
func (g *Protected) Deny(w http.ResponseWriter, r *http.Request, c *Caller, call *mcpwire.Call, d *Denial) {
	if len(d.Missing) > 0 {
		// Some clients replace their scopes with the challenge's, so it repeats those held.
		s := g.Server
		wanted := policy.Access{Resource: s.Resource, Scopes: policy.Union(s.AllowedScopes(c.Who, c.Scopes), d.Missing...)}
		g.challenge(w, r, policy.Servers{s}.FormatCompactScope([]policy.Access{wanted}), oauth.Errorf(oauth.InsufficientScope, "%s", d.Error.Message))
	}
	status := d.Status
	if call.ID == nil && status == http.StatusOK {
		status = http.StatusBadRequest // a notification has no other way to fail
	}
	reply := d.Error.For(call.ID)
	if d.result != nil {
		reply.Error, reply.Result = nil, d.result
	}
	httpx.WriteJSON(w, status, reply)
}

// IsOutage reports whether err is a fault on this side, which the log should have.
func IsOutage(err error) bool {
	return !errors.Is(err, ErrNoToken) && !errors.Is(err, ErrInvalidToken) && oauth.AsError(err).Cause != nil
}
