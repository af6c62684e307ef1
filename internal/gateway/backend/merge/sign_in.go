package merge

import (
	"errors"
	"net/http"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
)

// This file gives a user the way back to a member with forward_token, once their provider's token has run out.

// needsSignIn reports whether err says so, and where to sign in. A backend's own 401 arrives as a 502.
func needsSignIn(err error) bool {
	refusal, isRefusal := errors.AsType[*refusalError](err)
	return isRefusal && refusal.status == http.StatusUnauthorized
}

// signInItems stands in for a list that has failed with such an error, and of which no earlier one is known.
func signInItems(m backend.Member, list *mcpwire.List, err error) []listItem {
	description := "The tools of the server " + m.Names().Prefix + " are missing: " + err.Error() +
		". Call this afterwards to have them listed."
	return consentToolAs(list, description)
}

// checkSignIn returns nil unless m needs a new sign-in.
func (r *request) checkSignIn(m backend.Member) error {
	if m.Names().Server.ForwardTokenProvider == "" {
		return nil
	}
	err := r.session.withConnection(r.ctx, m, func(c *connection) error { return r.session.ping(r.ctx, m, c) })
	if !needsSignIn(err) {
		return nil
	}
	return err
}
