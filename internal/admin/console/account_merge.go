package console

import (
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/grants"
	"github.com/usher-mcp/usher/internal/policy"
)

// describeMergeAccess is describeAccess for one of the user's grants on a merge. It counts only the members that the
// grant can use, and names the others that the user could give it.
func (v *visit) describeMergeAccess(g operator.Grant, merge *policy.Server, granted []string) string {
	stored := g.Stored()
	client := g.StoredClient()
	if g.Personal {
		client = stored.StandInClient()
	}
	if client == nil { // It has just been deleted.
		return "nothing at present"
	}
	active := &grants.Active{ID: g.ID, Grant: stored, User: v.user.User, Client: client}
	members, toAllow := grants.MembersOf(v.Servers, merge, active, client, stored.DPoPKey)
	usable := merge.KeepMembers(func(m *policy.Member) bool {
		return slices.Contains(members, m.Server.Resource) && !slices.Contains(toAllow, m.Server.Resource)
	})

	lines := []string{describeAccess(usable, v.user.Who(), granted)}
	addLine := func(label string, applies func(*policy.Member) bool) {
		var names []string
		for _, m := range merge.Members {
			if merge.AllowsMember(v.user.Who(), m) && applies(m) {
				names = append(names, m.Server.Name)
			}
		}
		if len(names) > 0 {
			lines = append(lines, label+": "+strings.Join(names, ", "))
		}
	}
	addLine("Includes", func(m *policy.Member) bool { return slices.Contains(usable.Members, m) })
	addLine("Left out", func(m *policy.Member) bool { return stored.LeavesOut(merge, m) })
	addLine("Not allowed yet", func(m *policy.Member) bool { return slices.Contains(toAllow, m.Server.Resource) })
	return strings.Join(lines, "\n")
}
