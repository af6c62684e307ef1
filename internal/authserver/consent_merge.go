package authserver

import (
	"context"
	"slices"

	"github.com/usher-mcp/usher/internal/grants/offer"
	"github.com/usher-mcp/usher/internal/identity/session"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/servers"
	"github.com/usher-mcp/usher/internal/store"
)

// maxGrantsOfUser bounds how many of a user's grants are searched for those of an app's earlier registrations.
const maxGrantsOfUser = 200

// serversFor returns all servers, each merge with only the members that client may use.
func serversFor(registry *servers.Registry, client *store.Client) policy.Servers {
	return registry.All().KeepMembers(func(_ *policy.Server, m *policy.Member) bool {
		return registry.ClientMayUse(client, m.Server, false)
	})
}

// withEarlierChoices tells an offer of a merge about the user's earlier grants to client. Some programs register anew
// for each step-up, so the grants to the same app count too. That gives no right: it only keeps members left out.
func withEarlierChoices(
	ctx context.Context, st *store.Store, offered offer.Offer, user *session.User, client *store.Client,
) (offer.Offer, error) {
	if !offered.HasMerge() {
		return offered, nil
	}
	filter := store.GrantFilter{UserID: user.ID, ClientID: client.ID}
	app := client.App()
	if app != "" {
		filter.ClientID = ""
	}
	grants, err := st.Grants(ctx, filter, store.Page{Limit: maxGrantsOfUser})
	isOfOtherApp := func(g *store.Grant) bool { return g.ClientID != client.ID && g.App != app }
	return offered.After(slices.DeleteFunc(grants, isOfOtherApp)), err
}
