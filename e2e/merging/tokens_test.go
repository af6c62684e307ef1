package merging_test

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/oauth"
)

func TestPackedScopesGiveOnlyTheirOwnMembersTools(t *testing.T) {
	t.Parallel()
	var tools, scopes []string
	for i := range 200 {
		tools = append(tools, fmt.Sprintf("tool_with_a_long_name_%d", i))
		scopes = append(scopes, "a_"+tools[i])
	}
	box := startToolbox(t, tools...)
	for _, format := range []string{"jwt", "opaque"} {
		team := startRuledTeam(t, fmt.Sprintf(`
  a: {backend: %q}
  b: {backend: %[1]q}
  all: {merge: [a, b], token_format: %s}`, box.URL, format))
		c := team.Register(t, nil)
		page := team.SignedIn(t, "alice").Open(c.AuthorizeURL(url.Values{"resource": {team.at("all")}}))
		token := c.Exchange(page.Allow(scopes[1:]...).Code(), nil).Tokens().Access
		if format == "jwt" {
			_, claims := rig.DecodeJWT(t, token)
			wantParts(t, fmt.Sprint(claims["scope"]), "mcp:tools:packed:")
		}

		alice := connectPlainly(t, team.Usher, token)
		wantParts(t, alice.callTool("a_"+tools[1], nil), "it ran")
		alice.send("tools/call", rig.JSON{"name": "a_" + tools[0]}).Want(http.StatusForbidden)
		alice.send("tools/call", rig.JSON{"name": "b_" + tools[1]}).Want(http.StatusForbidden)
		rig.CallTool(t, team.at("a"), token, tools[1], nil).Want(http.StatusUnauthorized)
	}
}

func TestAMachinesTokenForAMergeReachesOnlyItsOwnMembers(t *testing.T) {
	t.Parallel()
	team := startRuledTeam(t, `
  files: {backend: BOX}
  notes: {backend: BOX}
  search: {backend: BOX, user_auth: {secret: {header: X-Api-Key}}}
  all: {merge: [files, notes, search]}`)
	job := team.AddClient(t, "job", "--grant", "client_credentials", "--grant", "token_exchange",
		"--resource", team.at("all"), "--resource", team.at("files"), "--resource", team.at("search"))
	form := url.Values{"grant_type": {"client_credentials"}, "resource": {team.at("all")}}
	token := job.Post("/oauth/token", form).Tokens().Access

	machine := connectPlainly(t, team.Usher, token)
	machine.awaitTools("files_read", "files_write", "files_wait")
	for _, tool := range []string{"notes_read", "search_read", "search_usher_link_account"} {
		wantParts(t, machine.callTool(tool, nil), "Unknown tool")
	}
	team.wantCalls(0)

	exchanged := job.Post("/oauth/token", url.Values{
		"grant_type": {oauth.GrantExchange}, "resource": {team.at("files")},
		"subject_token": {token}, "subject_token_type": {oauth.TypeAccess},
	})
	wantParts(t, exchanged.Want(http.StatusBadRequest).Body, "invalid_target")
}

func TestAnotherServerUnderAPrefixGetsNothingOfTheFormerOnes(t *testing.T) {
	t.Parallel()
	other := startToolbox(t, "write")
	servers := fmt.Sprintf(`
  files: {backend: BOX, approve: [{tools: [write], by: [self]}]}
  vault: {backend: %q, approve: [{tools: [write], by: [self]}], allow: [{who: ["group:eng"], tools: ["*"]}]}
`, other.URL)
	team := startRuledTeam(t, servers+"  all: {merge: {fs: files}}")
	alice, bob := team.connect("alice"), team.connect("bob")
	bob.awaitTools("fs_read", "fs_write", "fs_wait")
	_, id, _ := strings.Cut(alice.callTool("fs_write", nil), "/account/approval?id=")
	id, _, _ = strings.Cut(id, `"`)
	team.Run("approval", "allow", id).OK()

	team.reload(servers + "  all: {merge: {fs: vault, old: files}}")
	bob.awaitTools("old_read", "old_write", "old_wait")
	wantParts(t, bob.callTool("fs_write", nil), "Unknown tool")
	wantParts(t, alice.callTool("fs_write", nil), "/account/approval")
	wantParts(t, alice.callTool("old_write", nil), "it ran")
	if calls := other.requestsWith(`"tools/call"`); len(calls) > 0 {
		t.Errorf("vault has got %v", calls)
	}
}
