package auditing

import (
	"net/url"
	"regexp"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

const onlyEchoForAlice = `    backend: %s
    audit_arguments: [message]
    allow:
      - {who: ["user:alice"], tools: [echo], arguments: {message: ["hello*"]}}
`

func TestADeniedCallHasItsReasonAndItsExplanation(t *testing.T) {
	u := start(t, onlyEchoForAlice, rig.NewBackend(t, nil).URL)
	u.AddUser("alice")
	_, tokens := login(t, u, "alice")
	rig.CallTool(t, u.MCP, tokens.Access, "echo", rig.JSON{"message": "hello"}).Want(200)
	rig.CallTool(t, u.MCP, tokens.Access, "echo", rig.JSON{"message": "<b>,=1+1"})
	rig.CallTool(t, u.MCP, tokens.Access, "invented", nil)
	rig.Call(t, u.MCP, tokens.Access, "prompts/get", rig.JSON{"name": "greet"})
	rig.Call(t, u.MCP, tokens.Access, "vendor/method", nil)
	rig.Ping(t, u.MCP, tokens.Access, "Mcp-Session-Id", "somebody else's").Want(404)

	var reasons string
	for _, e := range awaitStored(t, u, 5, "--decision", "forbidden") {
		reasons += e.Type + ": " + e.Reason + "\n"
	}
	wantText(t, reasons, "tool_call: no such tool", "rule 1", "prompt_get: no rule",
		`"vendor/method"`, "request_refused: no such session")
	wantText(t, u.Run("audit", "--server", "nowhere").Stderr, `no server has the name "nowhere"`)

	browser := u.Browser(t)
	page := browser.Open(u.URL+"/admin/audit?decision=forbidden&server=files").SignIn(rig.Admin, rig.Password)
	wantText(t, page.Want(200).Text(), "no such tool", `{"message":"<b>,=1+1"}`)
	var explanations []string
	for _, link := range page.Elements("a") {
		if strings.HasPrefix(link["href"], "/admin/servers/show?") {
			explanations = append(explanations, link["href"])
		}
	}
	const ofEcho = "/admin/servers/show?name=files&tool=echo&user=alice"
	if len(explanations) != 5 || explanations[4] != ofEcho {
		t.Fatalf("the links are %q", explanations)
	}
	wantText(t, browser.Open(u.URL+ofEcho).Want(200).Text(), "alice", "hello*")
	wantText(t, browser.Open(u.URL+"/admin/audit?outcome=fine").Text(), `"fine" is not an outcome`)

	for _, link := range page.Elements("a") {
		if strings.Contains(link["href"], "format=csv") {
			sheet := browser.Open(u.URL + link["href"]).Want(200).Body
			wantText(t, sheet, ",detail,reason,outcome,duration_ms,trace_id,arguments,via,"+
				"user_email,user_declared_name,client_name,client_self_declared\n", `<b>,'=1+1`)
			if strings.Count(sheet, "\n") != 1+5 {
				t.Errorf("the sheet is\n%s", sheet)
			}
			return
		}
	}
	t.Error("the page has no export")
}

func TestADisabledUserIsNamedWhereverTheyAreRefused(t *testing.T) {
	u := start(t, onlyEchoForAlice, rig.NewBackend(t, nil).URL)
	u.AddUser("alice")
	client, tokens := login(t, u, "alice")
	u.Run("user", "disable", "alice").OK()
	rig.Ping(t, u.MCP, tokens.Access).Want(401)
	refused := client.Refresh(tokens.Refresh, nil).Want(400)
	if strings.Contains(refused.Body, "alice") {
		t.Errorf("the client is told %s", refused.Body)
	}
	u.Browser(t).Open(client.AuthorizeURL(nil)).SignIn("alice", rig.Password)

	var details string
	for _, e := range awaitStored(t, u, 3, "--event", "auth_failure", "--user", "alice") {
		details += e.Detail + "\n"
		if e.Reason != "the user is disabled" {
			t.Errorf("got %+v", e)
		}
	}
	wantText(t, details, "invalid token: its user or client is disabled\n",
		"the user is disabled, or no longer allowed\n", "sign-in refused: the user is disabled\n")

	rig.Ping(t, u.MCP, "junk").Want(401)
	for _, e := range awaitStored(t, u, 4, "--event", "auth_failure") {
		if e.Reason == "" {
			t.Errorf("%+v has no reason", e)
		}
	}
}

func TestAnErrorPagesIDFindsItsEvent(t *testing.T) {
	u := start(t, onlyEchoForAlice, rig.NewBackend(t, nil).URL)
	u.AddUser("bob")
	client := u.Register(t, nil)
	admin := u.Browser(t)
	admin.Open(u.URL+"/admin").SignIn(rig.Admin, rig.Password)
	for want, page := range map[rig.Event]*rig.Page{
		{Type: "consent_denied", User: "bob"}: u.Browser(t).Open(client.AuthorizeURL(nil)).SignIn("bob", rig.Password),
		{Type: "page_refused"}:                u.Browser(t).Open(client.AuthorizeURL(url.Values{"client_id": {"x"}})),
	} {
		id := regexp.MustCompile(`Error ID (\w{10})`).FindStringSubmatch(page.Text())
		if id == nil {
			t.Fatalf("no ID in %s", page.Text())
		}
		e := awaitStored(t, u, 1, "--search", id[1])[0]
		if e.Type != want.Type || e.User != want.User || e.Reason == "" {
			t.Errorf("got %+v, want %+v", e, want)
		}
		found := admin.Open(u.URL + "/admin/audit?q=" + id[1]).Text()
		wantText(t, found, "error ID "+id[1])
		if strings.Contains(found, "Why?") != (want.Type == "consent_denied") {
			t.Errorf("the page of %s is %s", want.Type, found)
		}
	}
}

func TestARefreshThatNoRuleAllowsIsAudited(t *testing.T) {
	backend := rig.NewBackend(t, nil).URL
	u := start(t, "    backend: %s\n    allow: [{who: ['group:eng'], tools: ['*']}]\n", backend)
	u.AddUser("alice", "--group", "eng")
	client, tokens := login(t, u, "alice")
	u.Run("user", "set", "alice", "--group", "sales").OK()
	client.Refresh(tokens.Refresh, nil).Want(400)
	e := awaitStored(t, u, 1, "--event", "auth_failure", "--user", "alice", "--server", "files")[0]
	if e.Grant == "" || e.Client != client.ID {
		t.Errorf("got %+v", e)
	}
	wantText(t, e.Reason, "rule")
}
