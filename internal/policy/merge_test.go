package policy

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

// teamMerge merges files as fs, where ann may do anything and bob may read, wiki, which is ann's alone, and jira,
// where ann alone has linked an account and only read-only tools are allowed.
func teamMerge(rules ...Rule) *Server {
	all := []string{"*"}
	ofAnn := Rule{Who: []string{"user:ann"}, Tools: all, Prompts: all, Resources: all}
	files := &Server{
		Name:      "files",
		Catalog:   NewCatalog([]Tool{{Name: "read", ReadOnly: true}, {Name: "write"}, {Name: "list_directory"}}),
		Approvals: []Approval{{Tools: []string{"write"}, By: []string{Self}}},
		Rules: []Rule{
			ofAnn,
			{Who: []string{"user:bob"}, Tools: []string{ReadTools}, Resources: []string{"file:///public/*"}},
		},
	}
	wiki := &Server{Name: "wiki", Catalog: NewCatalog([]Tool{{Name: "read", ReadOnly: true}}), Rules: []Rule{ofAnn}}
	linked := map[string]*Catalog{"ann": NewCatalog([]Tool{{Name: "find", ReadOnly: true}, {Name: "close"}})}
	jira := &Server{
		Name:      "jira",
		NeedsLink: true,
		CatalogOf: func(userID string) *Catalog { return linked[userID] },
		Rules:     []Rule{{Who: []string{"user:ann", "user:bob"}, Tools: []string{ReadTools}}},
	}
	merge := &Server{Name: "all", Rules: rules, NamedScopes: map[string][]string{"reading": {"*_read*", "!wiki_*"}}}
	return merge.WithMembers([]*Member{
		{Prefix: "fs", Server: files, Renamed: map[string]string{"list_directory": "fs_ls"}},
		{Prefix: "wiki", Server: wiki},
		{Prefix: "jira", Server: jira},
	})
}

func mergedNames(s *Server) string {
	var names []string
	for _, tool := range s.Catalog.Tools() {
		names = append(names, tool.Name)
	}
	return strings.Join(names, " ")
}

func TestAMergesCatalogFollowsItsMembers(t *testing.T) {
	merge := teamMerge()
	want := func(s *Server, names string) {
		t.Helper()
		if got := mergedNames(s); got != names {
			t.Errorf("got %q, want %q", got, names)
		}
	}
	want(merge, "fs_read fs_write fs_ls wiki_read")
	want(merge.ForUser("ann"), "fs_read fs_write fs_ls wiki_read jira_find jira_close")
	want(merge.ForUser("bob"), "fs_read fs_write fs_ls wiki_read")
	want(merge.WithMembers(merge.Members[1:2]), "wiki_read")

	merge.Members[0].Server.Catalog.SetListed([]ListedTool{{Tool: Tool{Name: "ls"}}, {Tool{Name: "new"}, []byte("{}")}})
	want(merge, "fs_new wiki_read")
	if tool, _ := merge.Catalog.Tool("fs_new"); tool.Name != "fs_new" || string(merge.DefinitionFor("fs_new")) != "{}" {
		t.Errorf("fs_new is %+v, defined as %s", tool, merge.DefinitionFor("fs_new"))
	}
}

func TestAMergeAllowsOnlyWhatItAndTheMemberDo(t *testing.T) {
	narrow := []Rule{{Who: []string{"*"}, Tools: []string{"fs_*", "!fs_write"}, Resources: []string{"file:///*"}}}
	for _, tt := range []struct {
		user  string
		rules []Rule
		kind  Kind
		name  string
		want  bool
	}{
		{"ann", nil, Tools, "fs_write", true},
		{"ann", nil, Tools, "fs_unlisted", true},
		{"ann", nil, Tools, "write", false},
		{"ann", nil, Tools, "fs_ls", true},
		{"ann", nil, Tools, "fs_list_directory", false},
		{"ann", nil, Tools, "jira_find", true},
		{"ann", nil, Tools, "jira_close", false},
		{"ann", nil, Prompts, "wiki_greet", true},
		{"ann", narrow, Tools, "fs_read", true},
		{"ann", narrow, Tools, "fs_write", false},
		{"ann", narrow, Tools, "wiki_read", false},
		{"ann", narrow, ResourceURIs, "usher://fs/file:///a", true},
		{"ann", narrow, ResourceURIs, "usher://fs/db://a", false},
		{"ann", narrow, ResourceURIs, "usher://fs/file:///a/../b", false},
		{"bob", nil, Tools, "fs_read", true},
		{"bob", nil, Tools, "wiki_read", false},
		{"bob", nil, Tools, "jira_find", false},
		{"bob", narrow, Tools, "fs_ls", false},
		{"bob", nil, ResourceURIs, "usher://fs/file:///public/a", true},
		{"bob", nil, ResourceURIs, "usher://wiki/file:///public/a", false},
		{"bob", nil, ResourceURIs, "file:///public/a", true},
		{"bob", nil, ResourceURIs, "file:///private/a", false},
		{"eve", narrow, Tools, "fs_read", false},
	} {
		merge := teamMerge(tt.rules...).ForUser(tt.user)
		if got := merge.Allows(Who{User: tt.user}, tt.kind, tt.name); got != tt.want {
			t.Errorf("%s, %s, with %d rules: got %v", tt.user, tt.name, len(tt.rules), got)
		}
	}
}

func TestOtherQuestionsToAMergeGoToItsMembersToo(t *testing.T) {
	merge := teamMerge()
	ann, bob := Who{User: "ann"}, Who{User: "bob"}
	withoutJira := merge.WithMembers(merge.Members[:2])
	merge.Members[1].Server.ToolChanges = ChangesBlock
	for name, holds := range map[string]bool{
		"a member admits bob":               merge.AllowsCaller(bob),
		"none admits eve":                   !merge.AllowsCaller(Who{User: "eve"}),
		"none gives bob a prompt":           !merge.AllowsAny(bob, Prompts) && merge.AllowsAny(ann, Prompts),
		"all tools only if every member":    !merge.AllowsAll(ann, Tools) && withoutJira.AllowsAll(ann, Tools),
		"no member, no right":               !merge.WithMembers(nil).Allows(ann, Tools, "fs_read"),
		"the member's approvals":            merge.NeedsApproval("fs_write") && !merge.NeedsApproval("wiki_write"),
		"the member's approvers":            merge.DescribeApprovers("fs_write") == "the caller",
		"the member's blocked tools":        merge.IsBlocked("wiki_new") && !merge.IsBlocked("wiki_read"),
		"a tool that bob's link may show":   merge.ForUser("bob").MayAllowTool(bob, "jira_close"),
		"one that ann's does show":          !merge.ForUser("ann").MayAllowTool(ann, "jira_close"),
		"another member's unlisted tool":    !merge.ForUser("bob").MayAllowTool(bob, "fs_other"),
		"plain names of a linked account":   merge.MayNameUserTool("jira_x") && !merge.MayNameUserTool("fs_x"),
		"the digest follows the members'":   merge.Digest() != teamMerge().Digest(),
		"a member's scope goes with it":     merge.KnowsScope("jira_*") && !withoutJira.KnowsScope("jira_*"),
		"a merge does not take the default": Servers{merge, merge.Members[0].Server}.Default().Name == "files",
	} {
		if !holds {
			t.Error(name)
		}
	}
	got := merge.AllowedScopes(bob, []string{"fs_*", "wiki_*", "jira_*"})
	if !slices.Equal(got, []string{"fs_*", "jira_*"}) {
		t.Errorf("bob is allowed %q", got)
	}
}

func TestWhichMembersTheRulesLeaveAUser(t *testing.T) {
	for _, tt := range []struct {
		user string
		rule Rule
		want string
	}{
		{"ann", Rule{Tools: []string{"*"}}, "fs wiki jira"},
		{"bob", Rule{Tools: []string{"*"}}, "fs jira"},
		{"ann", Rule{Tools: []string{ReadTools}}, "fs wiki jira"},
		{"ann", Rule{Tools: []string{"*", "!wiki_*"}}, "fs jira"},
		{"ann", Rule{Tools: []string{"fs_read", "j*"}}, "fs jira"},
		{"ann", Rule{Tools: []string{"reading"}}, "fs jira"},
		{"ann", Rule{Prompts: []string{"wiki_*", "jira_*"}}, "wiki"},
		{"bob", Rule{Resources: []string{"*"}}, "fs"},
		{"ann", Rule{}, ""},
	} {
		tt.rule.Who = []string{"*"}
		merge := teamMerge(tt.rule)
		var got []string
		for _, m := range merge.Members {
			if merge.AllowsMember(Who{User: tt.user}, m) {
				got = append(got, m.Prefix)
			}
		}
		if strings.Join(got, " ") != tt.want {
			t.Errorf("%s with %+v: got %q, want %q", tt.user, tt.rule, got, tt.want)
		}
	}
}

func TestScopesAtAMember(t *testing.T) {
	merge := teamMerge()
	packed := merge.Pack([]string{"fs_write", "wiki_read"})[0]
	for _, tt := range []struct{ held, called, want string }{
		{"", "", ""},
		{"mcp:tools mcp:prompts", "", "mcp:tools mcp:prompts"},
		{"mcp:tools:read mcp:resources", "", "mcp:tools:read mcp:resources"},
		{"fs_* fs_read", "", "mcp:tools"},
		{"fs_read wiki_write", "", "read"},
		{"fs_ls", "", "list_directory"},
		{"tool:fs_unlisted", "", "tool:unlisted"},
		{"tool:fs_mcp%3Atools", "", "tool:mcp%3Atools"},
		{packed, "", "write"},
		{"reading", "write", "read"},
		{"reading", "read_more", "read tool:read_more"},
		{"wiki_*", "read", noScope},
		{"read fs_list_directory", "read", noScope},
	} {
		got := merge.ScopesAtMember(merge.Members[0], strings.Fields(tt.held), tt.called)
		if strings.Join(got, " ") != tt.want {
			t.Errorf("%q: got %q, want %q", tt.held, got, tt.want)
		}
	}
	if got := merge.Members[0].Server.LimitScopes(DefaultScopes, []string{noScope}); len(got) > 0 {
		t.Errorf("maximum scopes that give nothing leave %q", got)
	}
}

func TestMaximumScopesAtAMerge(t *testing.T) {
	for _, tt := range []struct{ user, scopes, max, want string }{
		{"ann", "mcp:tools", "fs_*", "fs_*"},
		{"ann", "fs_* wiki_*", "wiki_*", "wiki_*"},
		{"ann", "mcp:tools:read", "jira_*", "jira_find"},
		{"bob", "mcp:tools:read", "jira_*", "mcp:tools:read"}, // until bob's tools are known
		{"bob", "mcp:tools:read", "fs_*", "fs_read"},
		{"bob", "fs_write jira_close", ReadTools, "jira_close"},
		{"bob", "jira_*", "fs_*", ""},
	} {
		got := teamMerge().ForUser(tt.user).LimitScopes(strings.Fields(tt.scopes), strings.Fields(tt.max))
		if strings.Join(got, " ") != tt.want {
			t.Errorf("%s, %q within %q: got %q, want %q", tt.user, tt.scopes, tt.max, got, tt.want)
		}
	}
}

func TestPackingAtAMerge(t *testing.T) {
	merge := teamMerge()
	packed := merge.ForUser("ann").Pack([]string{"fs_read", "jira_find"})
	if !slices.Equal(packed, []string{"jira_find", packedPrefix + digest("fs_read")}) {
		t.Errorf("got %q, want a linked account's tool left as it is", packed)
	}
	if merge.ForUser("ann").CoversTool([]string{packedPrefix + digest("jira_find")}, "jira_find") {
		t.Error("a digest covers a linked account's tool")
	}
	merge.Members[0].Server.Catalog.Set(nil)
	if got := merge.WithMembers(merge.Members).Unpack(packed[1:]); !slices.Equal(got, []string{"tool:fs_read"}) {
		t.Errorf("the digest of a tool that has gone stands for %q", got)
	}
}

func TestACallAtAMergeCostsTheSameWithManyTools(t *testing.T) {
	allocations := func(count int) float64 {
		merge := teamMerge()
		tools := make([]Tool, count)
		for i := range tools {
			tools[i].Name = fmt.Sprint("tool", i)
		}
		merge.Members[0].Server.Catalog.Set(tools)
		held := merge.Pack([]string{"fs_tool1"})
		return testing.AllocsPerRun(10, func() {
			s := merge.ForUser("ann")
			if !s.Allows(Who{User: "ann"}, Tools, "fs_tool1") || !s.CoversTool(held, "fs_tool1") {
				t.Fatal("the call is refused")
			}
			s.ScopesAtMember(s.Members[0], held, "tool1")
		})
	}
	if few, many := allocations(2), allocations(2000); many > few+2 {
		t.Errorf("a call makes %.0f allocations with 2 tools, and %.0f with 2000", few, many)
	}
}
