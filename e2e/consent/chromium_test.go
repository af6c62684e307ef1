package consent

import (
	"fmt"
	"net/http"
	"net/url"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/usher-mcp/usher/e2e/live"
	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/testenv"
	"github.com/usher-mcp/usher/internal/testenv/browser"
)

const filesystemScript = "node_modules/@modelcontextprotocol/server-filesystem/dist/index.js"

// With -artifacts, go test keeps screenshots of each page.
func TestTheConsentPageInChromium(t *testing.T) {
	t.Parallel()
	tab, node := browser.New(t), testenv.Node(t, filesystemScript)
	var many []string
	for i := range 100 {
		for _, verb := range []string{"read", "add", "delete"} {
			many = append(many, fmt.Sprintf("%s_customer_record_%02d", verb, i))
		}
	}
	five := newBackend(t, "read_note", "read_index", "read_tags", "add_note", "delete_note")
	u := rig.Start(t, rig.Options{YAML: fmt.Sprintf(`rate_limits: {enabled: false}
servers:
  files: {command: %s, sandbox: false}
  notes: {backend: %[2]q}
  stock: {backend: %[3]q}
  crm: {backend: %[3]q, consent_exempt: ["read_*"]}
  search: {backend: %[2]q, user_auth: {secret: {header: X-Api-Key}}}
  all: {merge: [files, notes, crm, search]}
  small: {merge: [notes, search]}
`, rig.Text(t, []string{node.Path, filepath.Join(node.Dir, filesystemScript), t.TempDir()}),
		five.URL, newBackend(t, many...).URL)})
	c := u.Register(t, rig.JSON{
		"client_name":   "Visual Studio Code",
		"redirect_uris": []string{live.Callback(t)},
		"grant_types":   []string{oauth.GrantCode, oauth.GrantDevice},
	})
	request := func(servers ...string) url.Values {
		params := url.Values{}
		for _, server := range servers {
			params.Add("resource", u.URL+"/"+server+"/mcp")
		}
		return params
	}
	open := func(servers ...string) { tab.Open(c.AuthorizeURL(request(servers...))) }
	openForDevice := func(server string) {
		var device oauth.DeviceResponse
		c.Post("/oauth/device/code", request(server)).Want(http.StatusOK).Decode(&device)
		tab.Open(device.CompleteURI)
	}
	click := func(selector string) { tab.Do(chromedp.Click(chromedp.CSS(selector))) }

	tab.Open(c.AuthorizeURL(request("files"))).SignIn(rig.Admin, rig.Password)
	rig.Eventually(t, "the command's tools", func() bool { // a busy machine may start it late
		open("files")
		return tab.Has(`[value="write_file"]`)
	})
	wantOutcome(t, tab, "4 of the 14 tools can change or destroy things: "+
		"write_file, edit_file, move_file, create_directory. Tools that are added later may be allowed too.")
	wantOneScreen(t, tab, "files")
	tab.Inspect("files")
	// The short description ends in the middle of this.
	const description = "an existing file with new content. Use with caution"
	wasOpen := strings.Contains(tab.Text(), description)
	click(`.choice:has([value="write_file"]) summary`)
	if wasOpen || !strings.Contains(tab.Text(), description) {
		t.Errorf("the description does not open: %s", tab.Text())
	}
	click(`[value="edit_file"]`)
	wantOutcome(t, tab, "4 of the 14 tools can change or destroy things: "+
		"write_file, edit_file, move_file, create_directory. What you have unticked or left out is not allowed.")
	want(t, "struck out", struckOut(tab), "edit_file")
	wantOneScreen(t, tab, "unticked")
	click(`[name="access"][value="read"]`)
	wantOutcome(t, tab, "No tool that can change things is allowed, now or later. "+
		"The server says which tools only read. "+
		"Resources and prompts can still be read, if they are ticked.")
	wantOneScreen(t, tab, "read-only")
	tab.Inspect("read-only")
	scope := c.Exchange(tab.Allow().URL().Query().Get("code"), nil).Tokens().Scope
	if !strings.Contains(scope, "read_text_file") || strings.Contains(scope, "write_file") {
		t.Errorf("read-only gives %q", scope)
	}
	open("files")
	wantOneScreen(t, tab, "step-up")

	open("notes")
	wantOneScreen(t, tab, "five")
	click(`[value="add_note"]`)
	click(`[value="delete_note"]`)
	wantOutcome(t, tab, "No tool that is ticked can change things, by what the server says of them.")

	open("search")
	wantOneScreen(t, tab, "unknown")
	open("stock")
	wantOneScreen(t, tab, "300")

	open("crm", "search")
	wantOneScreen(t, tab, "300-and-a-link")
	scope = c.Exchange(tab.Allow("crm/"+many[2]).Continue().URL().Query().Get("code"), nil).Tokens().Scope
	if strings.Contains(scope, many[2]) || !strings.Contains(scope, many[5]) {
		t.Errorf("with %s unticked in a group that was folded, the scope is %q", many[2], scope)
	}

	openForDevice("all")
	if text := tab.Text(); !strings.Contains(text, "files, notes, crm, search") {
		t.Errorf("the members are named only in the list that scrolls: %s", text)
	}
	click(`[name="leave_out"][value="files"]`)
	want(t, "struck out", struckOut(tab), "files_write_file files_edit_file files_move_file")
	wantOneScreen(t, tab, "device-and-merge")
	openForDevice("small") // axe-core is slow on hundreds of tools
	tab.Inspect("device-and-merge")

	tab.Open(u.URL+"/login?next=/account").SignIn(rig.Admin, rig.Password) // a token needs a recent sign-in
	tab.Open(u.URL + "/account/tokens/new?server=files").Inspect("token")
}

// wantOutcome checks all that the page says beside the button.
func wantOutcome(t *testing.T, tab *browser.Tab, text string) {
	t.Helper()
	got := browser.Run(tab, chromedp.Evaluate[string](`document.querySelector(".outcome").innerText`))
	want(t, "beside the button", strings.Join(strings.Fields(got), " "), text)
}

// struckOut returns the names beside the button that are struck out.
func struckOut(tab *browser.Tab) string {
	return browser.Run(tab, chromedp.Evaluate[string](`[...document.querySelectorAll(".outcome .tool")]
		.filter(name => getComputedStyle(name).textDecorationLine == "line-through")
		.map(name => name.innerText).join(" ")`))
}

// wantOneScreen checks that a laptop shows the whole page, with room for some checkboxes.
func wantOneScreen(t *testing.T, tab *browser.Tab, page string) {
	t.Helper()
	for _, screen := range []struct{ width, height int64 }{{1280, 720}, {1366, 657}} {
		tab.Do(chromedp.EmulateViewport(screen.width, screen.height))
		height := browser.Run(tab, chromedp.Evaluate[int64]("document.documentElement.scrollHeight"))
		list := browser.Run(tab, chromedp.Evaluate[int64](`document.querySelector(".choices").clientHeight`))
		if height > screen.height || list < 200 {
			t.Errorf("on a screen of %v, the page %s is %d pixels high, and its list %d", screen, page, height, list)
		}
	}
	tab.Screenshot(filepath.Join(t.ArtifactDir(), page+"-laptop.png"))
}
