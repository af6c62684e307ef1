package approvals

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestCallsThatWait(t *testing.T) {
	t.Parallel()
	backend := rig.NewBackend(t, nil)
	hook := rig.NewBackend(t, func(http.ResponseWriter, *http.Request) {})
	settings := func(by string) string {
		return wideLimits + fmt.Sprintf(`gateway: {approval_webhook: "%s/hook-secret"}
servers:
  app:
    backend: %q
    path: /mcp
    pass_headers: [X-Tenant, X-Api-Key]
    allow: [{who: ["*", "!group:left"], tools: ["*"]}]
    approve: [{tools: [echo, limited], by: [%q]}]
    limits: [{tools: [limited], rate: 0.001, burst: 1}]
`, hook.URL, backend.URL, by)
	}
	u := rig.Start(t, rig.Options{YAML: settings("group:sre")})
	addTeam(u)
	bob := signIn(t, u, "bob")
	alice := tokenOf(t, u, "alice", "Editor", u.MCP)
	hold := func(t *testing.T, token, params string, headers ...string) string {
		t.Helper()
		return linkIn(t, send(t, u.MCP, token, params, headers...).Want(http.StatusOK).Body)
	}

	t.Run("the webhook is told once, without arguments", func(t *testing.T) {
		link := hold(t, alice, echo("confidential"))
		if again := hold(t, alice, echo("confidential")); again != link {
			t.Errorf("the links %s and %s differ", link, again)
		}
		next := hold(t, alice, echo("next"))
		rig.Eventually(t, "the second notice", func() bool { return len(hook.Received()) >= 2 })
		notices := hook.Received()
		wantText(t, notices[0].Body, link, `"text":`, "alice")
		wantText(t, notices[1].Body, next)
		lacksText(t, notices[0].Body+u.Log(), "confidential", "hook-secret")

		files, err := filepath.Glob(filepath.Join(u.Data, "usher.db*"))
		check(t, err)
		var stored string
		for _, file := range files {
			content, err := os.ReadFile(file)
			check(t, err)
			stored += string(content)
		}
		if !strings.Contains(stored, idOf(link)) || strings.Contains(stored, "confidential") {
			t.Error("the database lacks the approval, or has its arguments in the clear")
		}
	})

	t.Run("only its caller and its approvers see a call, and only those decide", func(t *testing.T) {
		link := hold(t, alice, echo("private"))
		form := bob.In(t).Open(link).Form("decision").With("decision", "allow")
		for user, status := range map[string]int{"alice": 403, "eve": 404, rig.Admin: 404} {
			b := signIn(t, u, user)
			page, account := b.Open(link), b.Open(u.URL+"/account")
			if user == "alice" {
				wantText(t, page.Text(), "private", "cannot decide")
				wantText(t, account.Body, idOf(link))
			} else {
				lacksText(t, page.Want(404).Body+account.Body, "private", "alice")
			}
			var csrf string
			for _, input := range account.Elements("input") {
				if input["name"] == "csrf" {
					csrf = input["value"]
				}
			}
			b.Post(form.With("csrf", csrf)).Want(status)
		}
		bob.In(t).Post(form.With("csrf")).Want(403)
		bob.In(t).Post(form.With("decision", "maybe")).Want(400)
		wantText(t, bob.In(t).Open(u.URL+"/account").Body, idOf(link))
		hold(t, alice, echo("private"))

		bob.In(t).Post(form.With("decision", "deny")).Want(200)
		bob.In(t).Post(form).Want(409)
		wantText(t, send(t, u.MCP, alice, echo("private")).Body, "has denied", `"isError":true`)
		wantRuns(t, backend, "private", 0)
		u.WantEvent(t, rig.Event{
			Type: "approval_decided", User: "alice", Tool: "echo", Detail: "approval " + idOf(link) + " denied; by bob",
		})

		own := hold(t, tokenOf(t, u, "bob", "Editor", u.MCP), echo("bob's own"))
		wantText(t, bob.In(t).Open(own).Text(), "cannot decide")
	})

	t.Run("an approval is for the identical call alone", func(t *testing.T) {
		const approved = `{"name":"echo","arguments":{"message":"same","n":9007199254740993}}`
		link := hold(t, alice, approved, "X-Tenant", "test", "X-Api-Key", "her-own")
		page := bob.In(t).Open(link).Text()
		wantText(t, page, "9007199254740993", `header X-Tenant: "test"`)
		lacksText(t, page, "her-own")
		decide(bob.In(t), link, "allow")

		headers := []string{"X-Tenant", "test", "X-Api-Key", "her-own"}
		hold(t, alice, strings.Replace(approved, "993", "992", 1), headers...)
		hold(t, alice, strings.Replace(approved, `{"name"`, `{"task":{},"name"`, 1), headers...)
		hold(t, alice, approved, "X-Tenant", "production", "X-Api-Key", "her-own")
		hold(t, tokenOf(t, u, "alice", "Another", u.MCP), approved, headers...)
		hold(t, tokenOf(t, u, "eve", "Editor", u.MCP), approved, headers...)
		wantRuns(t, backend, "same", 0)

		const respelled = `{"_meta":{"progressToken":7}, "arguments":{"n":9007199254740993, "message":"s\u0061me"},
			"name":"echo"}`
		registeredAnew := tokenOf(t, u, "alice", "Editor", u.MCP)
		send(t, u.MCP, registeredAnew, respelled, headers...)
		wantRuns(t, backend, `{"message":"same","n":9007199254740993}`, 1)
		detail := "approved by bob; approval " + idOf(link)
		u.WantEvent(t, rig.Event{Type: "tool_call", Decision: "allowed", Detail: detail})
		if hold(t, alice, approved, headers...) == link {
			t.Error("a spent approval's link was given again")
		}
	})

	t.Run("the page shows what could mislead", func(t *testing.T) {
		const arguments = `{"path":"a\u202eb","Path":"\u0430","note":"<script>x</script>"}`
		page := bob.In(t).Open(hold(t, alice, `{"name":"echo","arguments":`+arguments+`}`))
		wantText(t, page.Text(), `a\u202eb`, `\u0430`, "<script>x</script>", `another: "path", "Path"`)
		lacksText(t, page.Body, "\u202e", "<script>x")
		long := `{"name":"echo","arguments":{"text":"` + strings.Repeat("x", 200<<10) + `","last":"the end"}}`
		wantText(t, bob.In(t).Open(hold(t, alice, long)).Text(), `the members "text", "last"`, "the end")
		wantText(t, send(t, u.MCP, alice, echo(strings.Repeat("x", 300<<10))).Body, "256 KiB", `"isError":true`)
	})

	t.Run("a held call uses no limit, and a limit spends no approval", func(t *testing.T) {
		first, second := `{"name":"limited","arguments":{"n":1}}`, `{"name":"limited","arguments":{"n":2}}`
		decide(bob.In(t), hold(t, alice, first), "allow")
		link := hold(t, alice, second)
		decide(bob.In(t), link, "allow")
		send(t, u.MCP, alice, first)
		wantText(t, send(t, u.MCP, alice, second).Body, "rate limit")
		wantRuns(t, backend, "limited", 1)
		wantText(t, bob.In(t).Open(link).Text(), "It runs once")
	})

	t.Run("the command line decides, for a machine too", func(t *testing.T) {
		ci := u.AddClient(t, "ci", "--grant", "client_credentials", "--resource", u.MCP)
		token := ci.Post("/oauth/token", url.Values{"grant_type": {"client_credentials"}}).Tokens().Access
		allowed, denied := hold(t, token, echo("deploy")), hold(t, token, echo("destroy"))
		var listed []struct {
			ID, URL, User string
			Arguments     struct{ Message string }
		}
		check(t, json.Unmarshal([]byte(u.Run("approval", "list", "--json").OK()), &listed))
		last := listed[len(listed)-1]
		isDenied := last.ID == idOf(denied) && last.URL == denied
		if !isDenied || last.User != "client:ci" || last.Arguments.Message != "destroy" {
			t.Errorf("listed as %+v", last)
		}
		wantText(t, u.Run("approval", "list").OK(), `{"message":"deploy"}`)
		u.Run("backup", filepath.Join(t.TempDir(), "backup")).OK()

		u.Run("approval", "allow", idOf(allowed)).OK()
		u.Run("approval", "deny", idOf(denied)).OK()
		wantText(t, u.Run("approval", "allow", idOf(denied)).Stderr, "no call with the id")
		send(t, u.MCP, token, echo("deploy"))
		send(t, u.MCP, token, echo("destroy"))
		wantRuns(t, backend, "deploy", 1)
		wantRuns(t, backend, "destroy", 0)
	})

	t.Run("one account's calls do not crowd out another's", func(t *testing.T) {
		token := tokenOf(t, u, rig.Admin, "Editor", u.MCP)
		for i := range 20 {
			hold(t, token, echo(fmt.Sprint("many ", i)))
		}
		wantText(t, send(t, u.MCP, token, echo("one more")).Body, "too many of your calls", `"isError":true`)
		hold(t, token, echo("many 0"))
		hold(t, alice, echo("one more"))
	})

	t.Run("a right that was taken away meanwhile holds", func(t *testing.T) {
		eve := tokenOf(t, u, "eve", "Editor", u.MCP)
		decide(bob.In(t), hold(t, eve, echo("too late")), "allow")
		u.Run("user", "set", "eve", "--group", "left").OK()
		wantText(t, send(t, u.MCP, eve, echo("too late")).Body, "Unknown tool")
		wantRuns(t, backend, "too late", 0)

		decide(bob.In(t), hold(t, alice, echo("void")), "allow")
		link := hold(t, alice, echo("reloaded"))
		form := bob.In(t).Open(link).Form("decision").With("decision", "allow")
		u.Reload(settings("group:dba"))
		rig.Eventually(t, "the reload", func() bool { return strings.Contains(u.Log(), `"msg":"reloaded"`) })
		bob.In(t).Post(form).Want(404)
		wantText(t, send(t, u.MCP, alice, echo("void")).Body, "has lost the right", `"isError":true`)
		hold(t, alice, echo("void"))
		wantRuns(t, backend, "void", 0)
	})
}
