package personaltokens

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/usher-mcp/usher/e2e/live"
	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/testenv/browser"
)

// fixedHeader is all that a program without OAuth does.
type fixedHeader string

func (token fixedHeader) RoundTrip(r *http.Request) (*http.Response, error) {
	r = r.Clone(r.Context())
	r.Header.Set("Authorization", "Bearer "+string(token))
	return http.DefaultTransport.RoundTrip(r)
}

func TestATokenFromChromiumServesAnSDKClient(t *testing.T) {
	t.Parallel()
	u := start(t, serving(live.Everything(t), `allow: [{who: ["*"], tools: [echo, get-sum, get-env], prompts: ["*"]}]`))
	tab := browser.New(t).Open(u.URL+"/account").SignIn("alice", rig.Password)
	tab.Click(`a[href^="/account/tokens/new"]`).Do(
		chromedp.SendKeys(`input[name="name"]`, "Nightly <b>report</b>"),
		chromedp.Click(`input[value="get-env"]`),
		chromedp.Click(`input[value="mcp:prompts"]`),
	)
	tab.Inspect("new-token")
	token := tokenPattern.FindString(tab.Click("button.primary").Text())
	wantText(t, tab.Text(), "Nightly <b>report</b>", "--header 'Authorization: Bearer "+token+"'", "only this once")
	tab.Inspect("token")
	if again := tab.Open(tab.URL().String()).Text(); tokenPattern.MatchString(again) || len(list(t, u)) != 1 {
		t.Errorf("after a reload there are %d tokens, and the page says: %s", len(list(t, u)), again)
	}

	transport := &mcp.StreamableClientTransport{Endpoint: u.MCP}
	transport.HTTPClient = &http.Client{Transport: fixedHeader(token)}
	client := mcp.NewClient(&mcp.Implementation{Name: "job", Version: "1"}, nil)
	session, err := client.Connect(t.Context(), transport, nil)
	check(t, err)
	defer session.Close()
	var tools []string
	for tool, err := range session.Tools(t.Context(), nil) {
		check(t, err)
		tools = append(tools, tool.Name)
	}
	prompts, err := session.ListPrompts(t.Context(), nil)
	check(t, err)
	if slices.Sort(tools); !slices.Equal(tools, []string{"echo", "get-sum"}) || len(prompts.Prompts) > 0 {
		t.Errorf("the token is shown the tools %v and %d prompts", tools, len(prompts.Prompts))
	}
	_, err = session.GetPrompt(t.Context(), &mcp.GetPromptParams{Name: "simple-prompt"})
	if err == nil || !strings.Contains(err.Error(), "make a new one") {
		t.Errorf("a prompt beyond the token gave %v", err)
	}
	for _, c := range []struct{ tool, want string }{{"get-env", "lacks the scope get-env"}, {"echo", "Echo: hello"}} {
		params := &mcp.CallToolParams{Name: c.tool, Arguments: rig.JSON{"message": "hello"}}
		result, err := session.CallTool(t.Context(), params)
		check(t, err)
		wantText(t, rig.Text(t, result), c.want)
	}
	u.WantEvent(t, rig.Event{Type: "tool_call", User: "alice", Tool: "get-env", Decision: "insufficient_scope"})

	rig.Eventually(t, "the last use", func() bool { return !list(t, u)[0].Unused })
	tab.Open(u.URL + "/account")
	wantText(t, tab.Text(), "Nightly <b>report</b>", "personal token", "echo, get-sum", "Expires")
	tab.Inspect("account")
	tab.Click(`button[aria-label^="Revoke Personal token"]`)
	rig.Ping(t, u.MCP, token).WantError(http.StatusUnauthorized, "invalid_token")
}

func TestATokenCanHaveTheDefaultScopesWhileNoToolIsKnown(t *testing.T) {
	t.Parallel()
	u := start(t, serving(rig.NewBackend(t, nil).URL,
		"default_scopes: ['mcp:tools:read'], user_auth: {secret: {label: Key, header: X-Key}}"))
	b := u.SignedIn(t, "alice")
	submit(t, b, b.Open(u.URL+formPath))
	b.Account().WantText("any read-only tool")
}

func TestAUsersTokenFollowsTheSettings(t *testing.T) {
	t.Parallel()
	files := serving(rig.NewBackend(t, nil).URL, "")
	u := start(t, files)
	b := u.SignedIn(t, "alice")
	page := b.Open(u.URL + formPath)
	own, operators := submit(t, b, page), add(t, u).Token
	wantText(t, page.Header.Get("Cache-Control"), "no-store")

	for _, step := range []struct {
		settings string
		status   int
	}{
		{"registration: {resources: []}", http.StatusUnauthorized},
		{"registration: {resources: []}\npersonal_tokens: {who: ['group:eng']}", http.StatusOK},
		{"registration: {mode: 'off'}", http.StatusOK}, // until the restart that this setting needs
		{"personal_tokens: {who: []}", http.StatusUnauthorized},
	} {
		reload(t, u, files+step.settings)
		rig.Ping(t, u.MCP, own).Want(step.status)
		rig.Ping(t, u.MCP, operators).Want(http.StatusOK)
	}
	b.Account().WantText("no longer allowed")
	b.Post(page.Form("expires").With("name", "late")).Want(http.StatusForbidden)
	wantText(t, u.Log(), "personal_tokens.who does not name the user")

	u.SignedIn(t, rig.Admin).Open(u.URL+"/admin/grants").WantText("nightly job", "From the operator", "Expires")
	b.Post(b.Account().Form("/account/revokeall"))
	rig.Ping(t, u.MCP, operators).Want(http.StatusUnauthorized)
}
