package console

import (
	"fmt"
	"html"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/store"
)

const teamSettings = `
servers:
  files:
    backend: http://127.0.0.1:9/mcp
    allow:
      - {who: ["group:eng", "!group:temps"], tools: ["*", "!wipe"], prompts: ["*"]}
      - {who: ["*"], tools: [read], arguments: {path: ["/public/*"]}, resources: ["file:///public/*"]}
      - {who: ["user:dana", "user:off", "domain:a.example", "client:gone"], tools: [wipe]}
    approve: [{tools: [write], by: [self]}]
    limits: [{tools: [wipe], rate: 1, burst: 1}]
  hr:
    backend: http://127.0.0.1:9/hr
    allow: [{who: ["*", "!group:eng"], tools: ["*"]}]
  all:
    merge: [files, hr]
    allow: [{who: ["*"], tools: ["*", "!files_read"]}]
`

// newTeamFixture has the servers of teamSettings, each with the tools read, wipe and write.
func newTeamFixture(t *testing.T) *fixture {
	t.Helper()
	f := newFixture(t, teamSettings)
	for _, server := range f.Servers.All().AndMembers() {
		if !server.IsMerge() {
			setTools(server, "read", "wipe", "write")
		}
	}
	f.addUser(store.User{Name: "dana", Groups: []string{"eng"}})
	f.addUser(store.User{Name: "off", Disabled: true})
	return f
}

func setTools(server *policy.Server, names ...string) {
	var tools []policy.ListedTool
	for _, name := range names {
		tools = append(tools, policy.ListedTool{Tool: policy.Tool{Name: name}})
	}
	server.Catalog.SetListed(tools)
}

var (
	tableRow  = regexp.MustCompile(`(?s)<tr>.*?</tr>`)
	tableCell = regexp.MustCompile(`(?s)<t[hd][ >].*?</t[hd]>`)
	tag       = regexp.MustCompile(`<[^>]*>`)
)

// wantRows checks that a page's tables have these rows, whose cells are written with " | " between them.
func (b *browser) wantRows(target string, want ...string) {
	b.t.Helper()
	var rows []string
	for _, row := range tableRow.FindAllString(b.get(target).Body.String(), -1) {
		var cells []string
		for _, cell := range tableCell.FindAllString(row, -1) {
			text := html.UnescapeString(tag.ReplaceAllString(cell, ""))
			cells = append(cells, strings.Join(strings.Fields(text), " "))
		}
		rows = append(rows, strings.Join(cells, " | "))
	}
	for _, row := range want {
		if !slices.Contains(rows, row) {
			b.t.Errorf("%s lacks the row\n%s\nin\n%s", target, row, strings.Join(rows, "\n"))
		}
	}
}

func TestAServersPageShowsCallersByTools(t *testing.T) {
	t.Parallel()
	root := newTeamFixture(t).signIn("root", true)
	const files = "/admin/servers/show?name=files"
	root.wantRows(files,
		"Tool | Anyone in no group | eng group | eng + temps in both | temps group | a.example domain | "+
			"dana user | off user",
		"All tools | 1 of 3 | 2 of 3 | 1 of 3 | 1 of 3 | 2 of 3 | 3 of 3 | no",
		"Prompts | no | all | no | no | no | all | no",
		"Resources | some | some | some | some | some | some | no",
		"read | conditions | yes | conditions | conditions | conditions | yes | no",
		"wipe | no | no | no | no | yes limited | yes limited | no",
		"write | no | if approved | no | no | no | if approved | no",
	)
	root.wantRows(files+"&column=6", "Tool | Anyone in no group | gone client", "read | conditions | no")
	root.wantRows("/admin/servers/show?name=all&who=group:eng",
		"All tools | 3 of 6 | 1 of 6 | 0 of 6",
		"files_read | no | no | no",
		"files_write | no | if approved | no",
		"hr_read | yes | no | no",
	)
}

func TestTheTableOfCallersByToolsHasPages(t *testing.T) {
	t.Parallel()
	rules, tools := "", []string{}
	for i := range 300 {
		rules += fmt.Sprintf("      - {who: ['group:g%03d'], tools: [t%03[1]d]}\n", i)
		tools = append(tools, fmt.Sprintf("t%03d", i))
	}
	f := newFixture(t, "servers:\n  big:\n    backend: http://127.0.0.1:9/mcp\n    allow:\n"+rules)
	setTools(f.Servers.All().Named("big"), tools...)
	root := f.signIn("root", true)

	const big = "/admin/servers/show?name=big"
	first := root.get(big + "&column=-1")
	wantPage(t, "the tools", first, http.StatusOK, `after=t049&column=-1&name=big#matrix">Next tools`)
	wantPage(t, "the callers", first, http.StatusOK, `column=6&name=big#matrix">Next callers (294 more)`)
	root.wantRows(big+"&after=t249&column=298", "All tools | no | 1 of 300 | 1 of 300", "t299 | no | no | yes")
	root.wantRows(big+"&q=T12&who=G123", "t123 | no | yes", "t124 | no | no")
}

func TestAUsersPageSaysWhatTheyCanReachAndWhy(t *testing.T) {
	t.Parallel()
	root := newTeamFixture(t).signIn("root", true)
	root.wantRows("/admin/users/show?name=dana",
		"all | 2 of 6 tools | These members admit dana: files. Rule 1, for everyone: tools *, except files_read",
		"hr | Nothing | No rule names this caller. "+
			`Rule 1 takes it away with "!group:eng", and no other rule allows this tool.`,
	)
	root.wantRows("/admin/users/show?name=bob",
		"files | 1 of 3 tools Only with conditions: read | "+
			`Rule 2, for everyone: tools read, where path is text that matches "/public/*"; `+
			"resources file:///public/* Not wipe, write: no rule that names this caller allows this tool.",
		"hr | 3 of 3 tools read, wipe, write | Rule 1, for everyone: tools *",
	)
	root.wantRows("/admin/users/show?name=off", "files | Nothing | The user is disabled.")
}

func TestAUsersPageRevokesOnlyOneGrantOfThatUser(t *testing.T) {
	t.Parallel()
	f := newFixture(t, settings)
	f.addClient(store.Client{ID: "chat"})
	f.addGrant("bob", "chat")
	root := f.signIn("root", true)
	const disconnect = "/admin/users/show/disconnect?name=bob"
	wantPage(t, "the form", root.get("/admin/users/show?name=bob"), http.StatusOK, disconnect)
	wantPage(t, "no grant", root.post(disconnect, ""), http.StatusBadRequest, "names no grant")
	wantPage(t, "another's", root.post(disconnect, "grant=root-app"), http.StatusBadRequest, "no grant")
	wantPage(t, "bob's", root.post(disconnect, "grant=bob-chat"), http.StatusSeeOther, "")
	for id, wantsKept := range map[string]bool{"root-app": true, "bob-app": true, "bob-chat": false} {
		if _, err := f.store.Grant(t.Context(), id); (err == nil) != wantsKept {
			t.Errorf("the grant %s: %v", id, err)
		}
	}
}
