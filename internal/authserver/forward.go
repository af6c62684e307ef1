package authserver

import (
	"context"
	"errors"
	"slices"

	"github.com/usher-mcp/usher/internal/identity"
	"github.com/usher-mcp/usher/internal/identity/provider"
	"github.com/usher-mcp/usher/internal/identity/session"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/servers"
)

// providerTokens looks after the servers with forward_token, which need the user's token from their provider. Once
// that token has ended, only a new sign-in at the provider helps. The pages lead the user of such a server to one,
// and leave other users alone. The package issue makes the same check at a refresh.
type providerTokens struct {
	servers  *servers.Registry
	accounts *identity.Accounts
}

// needNewSignIn reports whether one of the servers of access, or of their members that admit user, would be
// forwarded a token of user's that has ended.
func (p providerTokens) needNewSignIn(ctx context.Context, user *session.User, access []policy.Access) bool {
	if user.Provider == "" {
		return false
	}
	getsToken := func(server *policy.Server) bool { return server.ForwardTokenProvider == user.Provider }
	admitsUser := func(merge *policy.Server, m *policy.Member) bool { return merge.AllowsMember(user.Who(), m) }
	if !slices.ContainsFunc(p.servers.All().InAccess(access).KeepMembers(admitsUser).AndMembers(), getsToken) {
		return false
	}
	err := p.accounts.CheckAccessToken(ctx, user.ID)
	return errors.Is(err, provider.ErrRefused)
}
