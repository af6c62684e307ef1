package resource

import (
	"slices"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/internal/policy"
)

// asMerge turns the server with teamRules into the member team of a merge, beside hidden and linked.
func asMerge(c *Config) {
	team := *c.Server
	team.Name = "team"
	oneTool := policy.NewCatalog([]policy.Tool{{Name: "tool"}})
	rule := policy.Rule{Who: []string{"*"}, Tools: []string{"*", "!team_run"}, Resources: []string{"*"}}
	merge := &policy.Server{Name: "all", Resource: serverURL, Rules: []policy.Rule{rule}}
	c.Server = merge.WithMembers([]*policy.Member{
		{Prefix: "team", Server: &team},
		{Prefix: "hidden", Server: &policy.Server{Name: "hidden", Catalog: oneTool, Rules: []policy.Rule{}}},
		{Prefix: "linked", Server: &policy.Server{Name: "linked", Catalog: oneTool, Rules: teamRules, NeedsLink: true}},
	})
	c.PublicMembers = []string{"team", "linked"}
}

func TestTheReasonSaysWhetherTheMemberOrTheMergeRefuses(t *testing.T) {
	p := protect(t, asMerge)
	for _, tt := range []struct {
		caller     *Caller
		kind       policy.Kind
		name, want string
	}{
		{user("admin", ""), policy.Tools, "run", "no such tool: it lacks the prefix of a member, or has been renamed"},
		{user("admin", ""), policy.Tools, "hidden_tool", "the member hidden refuses: no rule names this caller"},
		{
			user("admin", ""), policy.Tools, "team_run",
			`the merge all refuses: rule 1 takes it away with "!team_run", and no other rule allows this tool`,
		},
		{user("reader", ""), policy.ResourceURIs, "file:///etc", "no member's rules allow this resource"},
		{
			user("admin", "", "linked_*"), policy.Tools, "team_read_file",
			"the client's maximum scopes do not cover this tool",
		},
	} {
		if got := p.WhyNot(tt.caller, tt.kind, tt.name); got != tt.want || p.CouldUse(tt.caller, tt.kind, tt.name) {
			t.Errorf("%s: got %q, want %q", tt.name, got, tt.want)
		}
	}
}

func TestAMergesMetadataNamesOnlyPublicTools(t *testing.T) {
	p := protect(t, asMerge)
	scopes := p.metadata(serverURL, p.Server.Catalog.Tools()).Scopes
	want := strings.Fields("linked_* team_* team_read_file team_read_secret team_write_note team_run")
	if !slices.Equal(scopes, want) {
		t.Errorf("got %q, want %q", scopes, want)
	}
}
