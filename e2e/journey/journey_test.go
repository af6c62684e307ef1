package journey_test

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/usher-mcp/usher/e2e/live"
	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/testenv/browser"
)

const (
	supportReads  = `{who: ["group:support"], tools: ["mcp:tools:read"]}`
	supportWrites = `{who: ["group:support"], tools: ["mcp:tools:read", write_file]}`

	filesRules = `    allow:
      - {who: ["group:eng"], tools: ["*"]}
      - ` + supportReads + `
    approve:
      - {tools: [move_file], by: ["user:admin"]}
`
	memoryRules = `    allow:
      - {who: ["group:eng", "!group:contractors"], tools: ["*", "!delete_*"]}
`
	everythingRules = `    allow:
      - {who: ["*"], tools: [echo, get-sum, "export_*"]}
`
)

// With -artifacts, go test keeps a screenshot of each page.
func TestATeamIsRunFromImportToCuttingOffWithoutARestart(t *testing.T) {
	t.Parallel()
	admin, kim, lee := newPerson(t), newPerson(t), newPerson(t)
	team := importAndServe(t)
	process := team.PID()
	merged := team.URL + "/all/mcp"
	wantText(t, team.Stdout(), merged, team.URL+"/admin")
	wantText(t, team.run("status", "--timeout", "50s").OK(), "is running", "files", "memory", "everything")

	t.Log("The operator adds rules, and requires a second factor.")
	team.addTo("files", filesRules)
	team.addTo("memory", memoryRules)
	team.addTo("everything", everythingRules)
	team.edit("\nservers:", "\nsecond_factor: everyone\nservers:")
	wantText(t, team.run("reload").OK(), "second_factor", "servers.files.allow")
	admin.Open(team.URL + "/admin")
	admin.see("sign-in", "Forgot your password?")
	admin.SignIn(rig.Admin, rig.Password)
	admin.see("factor-setup", "Set up a second factor")
	admin.enrol()
	admin.see("recovery-codes", "shown only this once")
	admin.Click("#continue")

	t.Log("One user is invited from the pages, and ten from the command line.")
	admin.Open(team.URL + "/admin/users").Click(`a[href="/admin/users/invite"]`)
	admin.see("invite", "choose their own password")
	admin.fill("email", "kim@example.com")
	admin.fill("groups", "support")
	admin.submit("name", "kim")
	admin.see("invitation", "Invitation for kim")
	kimsLink := browser.Run(admin.Tab, chromedp.Evaluate[string](`document.querySelector("#secret").textContent`))
	leesLink := team.invite("lee", "eng")
	for i, name := range strings.Fields("amara bo chen dara emil farah goran hana ivo") {
		team.invite(name, []string{"eng", "support", "contractors"}[i%3])
	}

	kim.Open(kimsLink) // as a chat program would, for its preview
	kim.Open(kimsLink)
	kim.see("welcome", "You have been invited")
	kim.submit("password", rig.Password)
	kim.enrol()
	kim.Click("#continue")
	kim.see("connect", merged, "/files/mcp", "Claude Code", "ChatGPT")
	if strings.Contains(kim.Text(), "memory") {
		t.Errorf("kim is shown a server that no rule opens to kim:\n%s", kim.Text())
	}
	lee.Open(kimsLink)
	lee.see("spent-link", "This link does not work")
	lee.Open(leesLink)
	lee.submit("password", rig.Password)
	lee.enrol()

	t.Log("Both connect.")
	note := filepath.Join(team.folder, "note.txt")
	write := func(client live.Client, text string) error {
		_, err := client.Call("files_write_file", rig.JSON{"path": note, "content": text})
		return err
	}
	leesClient := live.Go(t, merged, lee.consenting("all", func() {
		lee.see("consent", "can change or destroy things", "write_file")
	}))
	check(t, write(leesClient, "by lee"))
	kimsClient := live.TypeScript(t, merged, kim.consenting("all", nil))
	text, err := kimsClient.Call("files_read_text_file", rig.JSON{"path": note})
	check(t, err)
	wantText(t, text, "by lee")

	t.Log("A call is denied, and the operator finds out why.")
	if err := write(kimsClient, "by kim"); err == nil {
		t.Fatal("kim has written, which no rule allows")
	}
	wantFile(t, note, "by lee")
	rig.Eventually(t, "the denial in the audit log", func() bool {
		return strings.Contains(team.run("audit", "--user", "kim@example.com").OK(), "write_file")
	})
	admin.Open(team.URL + "/admin/audit?user=kim&decision=forbidden")
	admin.see("denied-calls", "write_file", "no rule")
	admin.Click(`td a[href*="tool="]`)
	admin.see("why", "write_file", "no rule")

	t.Log("The operator changes the rule, first with a mistake.")
	team.edit(supportReads, "{whom: []}")
	refused := team.run("reload")
	if refused.Code == 0 {
		t.Fatalf("a file with an unknown key is reloaded: %s", refused.Stdout)
	}
	wantText(t, refused.Stderr, "nothing changed", "whom")
	team.edit("{whom: []}", supportWrites)
	wantText(t, team.run("reload").OK(), "servers.files.allow")
	tools, err := kimsClient.Tools()
	check(t, err)
	if !slices.Contains(tools, "files_write_file") {
		t.Errorf("after the reload kim's tools are %v", tools)
	}
	check(t, write(kimsClient, "by kim"))
	wantFile(t, note, "by kim")

	lookAtEveryPage(team, admin, kim, leesClient)

	t.Log("The operator cuts kim off.")
	admin.Open(team.URL + "/admin/users/show?name=kim").Click(`form[action*="/disable"] button`)
	admin.see("disabled-user", "The user is disabled")
	rig.Initialize(t, merged, kimsClient.Tokens().Access).Want(401)
	if !kim.Open(team.URL + "/account").IsSignIn() {
		t.Errorf("kim's browser is still signed in: %s", kim.Text())
	}
	check(t, write(leesClient, "by lee again"))
	wantFile(t, note, "by lee again")

	if team.PID() != process || strings.Count(team.Log(), `"msg":"listening"`) != 1 {
		t.Error("Usher has been restarted")
	}
}

// lookAtEveryPage opens those that the journey does not pass, while a call waits for approval.
func lookAtEveryPage(team *team, admin, kim *person, leesClient live.Client) {
	t := team.t
	move := rig.JSON{"source": team.folder + "/note.txt", "destination": team.folder + "/moved.txt"}
	if _, err := leesClient.Call("files_move_file", move); err == nil {
		t.Fatal("a call that needs approval has run without one")
	}
	for _, page := range []struct {
		name, path string
		texts      []string
	}{
		{"overview", "/admin", []string{"approval", "export_*", "write_file"}},
		{"users", "/admin/users", []string{"kim@example.com", "ivo"}},
		{"user", "/admin/users/show?name=kim", []string{"files", "TypeScript SDK", "write_file"}},
		{"new-user", "/admin/users/new", nil},
		{"groups", "/admin/groups", []string{"contractors"}},
		{"servers", "/admin/servers", []string{"memory"}},
		{"server", "/admin/servers/show?name=files", []string{"server-filesystem", "support", "move_file"}},
		{"server-with-key", "/admin/servers/show?name=everything", []string{"get-sum"}},
		{"merge", "/admin/servers/show?name=all", []string{"files_write_file"}},
		{"tool-changes", "/admin/servers/changes?name=files", nil},
		{"new-server", "/admin/servers/new", nil},
		{"clients", "/admin/clients", []string{"Go SDK", "lee"}},
		{"new-client", "/admin/clients/new", nil},
		{"grants", "/admin/grants", []string{"TypeScript SDK", "kim"}},
		{"audit", "/admin/audit", []string{"lee"}},
	} {
		admin.Open(team.URL + page.path)
		admin.see(page.name, page.texts...)
	}
	admin.Open(team.URL + "/admin/clients").Click(`td a[href*="/admin/clients/show"]`)
	admin.see("client", "SDK")
	admin.Open(team.URL + "/account").Click(`a[href*="/account/approval"]`)
	admin.see("approval", "move_file", "lee")

	kim.Open(team.URL + "/account")
	kim.see("account", "TypeScript SDK", "What it may use")
	kim.Do(chromedp.Click(chromedp.CSS(".fold summary")))
	wantText(t, kim.Text(), "files_write_file")
	kim.Open(team.URL + "/device")
	kim.see("device", "code")
	kim.Open(team.URL + "/admin")
	kim.see("no-admin")
	kim.Open(team.URL+"/login?next=/account/tokens/new").SignIn("kim@example.com", rig.Password)
	kim.see("factor-code", "Enter your code")
	kim.submit("code", kim.app.Code())
	kim.see("new-token", "token")
}

func wantFile(t *testing.T, path, want string) {
	t.Helper()
	got, err := os.ReadFile(path)
	check(t, err)
	if string(got) != want {
		t.Fatalf("the file holds %q, want %q", got, want)
	}
}
