package authserver

import (
	"context"
	"errors"
	"slices"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/identity/provider"
	"github.com/usher-mcp/usher/internal/identity/session"
	"github.com/usher-mcp/usher/internal/policy"
)

// A server with forward_token needs the user's token from their provider. Once that has ended, only a
// new sign-in there helps. These checks lead a client of that server to one, and leave the others alone.

// lacksProviderToken reports whether one of access's servers would get a token of person's that has ended.
func (s *Server) lacksProviderToken(ctx context.Context, person *session.User, access []policy.Access) bool {
	forwards := func(server *policy.Server) bool { return server.ForwardsFrom == person.Provider }
	if person.Provider == "" || !slices.ContainsFunc(s.Servers.All().InAccess(access), forwards) {
		return false
	}
	return errors.Is(s.Accounts.CheckAccessToken(ctx, person.ID), provider.ErrRefused)
}

// refuseWithoutProviderToken refuses to renew a token that every one of its servers would turn away.
func (s *Server) refuseWithoutProviderToken(ctx context.Context, req *request, d draft) error {
	if d.User.Provider == "" || d.Grant.UsedAt.IsZero() {
		return nil
	}
	for _, server := range s.Servers.All().InAccess(d.access) {
		if server.ForwardsFrom != d.User.Provider || !slices.Contains(d.Grant.Forwards, server.Resource) {
			return nil
		}
	}
	err := s.Accounts.CheckAccessToken(ctx, d.User.ID)
	if errors.Is(err, provider.ErrRefused) {
		return s.badGrant(ctx, req, audit.AuthFailure, err.Error())
	}
	return err
}
