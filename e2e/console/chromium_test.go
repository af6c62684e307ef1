package console

import (
	"fmt"
	"net/url"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/usher-mcp/usher/e2e/live"
	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/testenv/browser"
)

// With -artifacts, go test keeps screenshots of each page.
func TestEveryPageInChromium(t *testing.T) {
	t.Parallel()
	tab, u := browser.New(t), rig.Start(t, rig.Options{})
	see := func(name, text string) {
		t.Helper()
		if !strings.Contains(tab.Text(), text) {
			t.Fatalf("the %s page lacks %q: %s", name, text, tab.Text())
		}
		tab.Inspect(name)
	}
	link := func(href string) { t.Helper(); tab.Click(fmt.Sprintf(`a[href^=%q]`, href)) }
	press := func(action string) { t.Helper(); tab.Click(fmt.Sprintf(`form[action*=%q] button`, action)) }
	enter := func(pairs ...string) {
		t.Helper()
		for i := 0; i < len(pairs); i += 2 {
			tab.Do(chromedp.Evaluate[chromedp.Void](
				fmt.Sprintf(`document.querySelector("[name=%s]:not([type=hidden])").value = %q`, pairs[i], pairs[i+1]),
			))
		}
	}

	c := u.Register(t, rig.JSON{
		"client_name":   "Editor",
		"redirect_uris": []string{live.Callback(t)},
		"grant_types":   []string{"authorization_code", "urn:ietf:params:oauth:grant-type:device_code"},
	})
	tab.Open(c.AuthorizeURL(url.Values{"redirect_uri": {"https://other.test/callback"}}))
	see("error", "Error ID")
	tab.Open(c.AuthorizeURL(nil)).SignIn(rig.Admin, "not the password")
	see("signin", "password is wrong")
	tab.SignIn(rig.Admin, rig.Password)
	see("consent", "Allow Editor")
	tokens := c.Exchange(tab.Allow("delete_note").URL().Query().Get("code"), nil).Tokens()
	for _, tool := range []string{"whoami", "list_notes", "whoami", "delete_note"} {
		rig.CallTool(t, u.MCP, tokens.Access, tool, rig.JSON{})
	}
	tab.Open(u.URL + "/device")
	see("device", "Enter the code")
	enter("user_code", fmt.Sprint(c.Post("/oauth/device/code", url.Values{}).Want(200).JSON()["user_code"]))
	press("/device")
	see("device-consent", "Check that your device shows")
	tab.Allow()
	see("device-done", "The device is connected")
	tab.Open(u.URL)
	see("home", "Connect an MCP client")
	link("/account")
	see("account", "list_notes")

	// From here on the sign-in must outlast a slow machine.
	tab.Open(u.URL+"/login?next=/admin").SignIn(rig.Admin, rig.Password)
	rig.Eventually(t, "the calls in the plot", func() bool {
		return strings.Contains(tab.Open(u.URL+"/admin").Text(), "3 allowed, 1 denied")
	})
	tab.Do(chromedp.Click(chromedp.CSS("summary")))
	see("overview", "Tool calls")
	link("/admin/clients")
	link("/admin/clients/new")
	enter("id", "reports", "name", "Weekly reports")
	tab.Do(chromedp.Click(chromedp.CSS(`[name="resource"]`)))
	press("/add")
	see("client-new", "needs a redirect URI")
	enter("redirect_uris", "https://reports.example/callback\nhttps://reports.example/other")
	press("/add")
	see("client", "Copy the client secret now")
	press("/save")
	if shown := u.Run("client", "show", "reports").OK(); !strings.Contains(
		shown, "callback https://reports.example/other",
	) || !strings.Contains(shown, u.MCP) {
		t.Errorf("saving an untouched form left %s", shown)
	}
	link("/admin/clients")
	see("clients", "Weekly reports")
	link("/admin/users")
	link("/admin/users/new")
	see("user-new", "Add a user")
	enter("name", "alice", "new_password", rig.Password, "email", "alice@example.com", "groups", "eng\nsupport")
	press("/add")
	see("user", "eng, support")
	link("/admin/users")
	see("users", "alice@example.com")
	link("/admin/groups")
	see("groups", "support")
	link("/admin/servers")
	link("/admin/servers/new")
	see("server-new", "Register a server")
	enter("url", "https://billing.example/mcp") // which contacts nobody
	press("/add")
	see("server-unverified", "_usher-verification.billing.example")
	link("/admin/servers")
	see("servers", "unverified")
	tab.Click(`a[href^="/admin/servers/show"]:not([href*="registered"])`)
	enter("user", "alice", "tool", "echo")
	press("/admin/servers/show")
	see("server", "everybody may.")
	link("/admin/grants")
	see("grants", "Editor")
	press("/revoke")
	rig.Ping(t, u.MCP, tokens.Access).Want(401)
	link("/admin/audit")
	see("audit", "on request; by admin")

	tab.Do(chromedp.Evaluate[chromedp.Void](`document.querySelector("label").remove()`))
	if found := tab.Axe(); len(found) == 0 || found[0].Impact != "critical" {
		t.Errorf("for a field without a label, axe-core reports %+v", found)
	}
}
