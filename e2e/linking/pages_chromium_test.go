package linking

import (
	"context"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/cdp"
	"github.com/chromedp/cdproto/page"
	"github.com/chromedp/chromedp"

	"github.com/usher-mcp/usher/e2e/live"
	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/testenv/browser"
)

func linkButton(server string) string { return fmt.Sprintf(`button[name="link"][value=%q]`, server) }

// linkInChromium presses a server's button link, and signs in at the third party as account.
func linkInChromium(tab *browser.Tab, server, account string) *browser.Tab {
	tab.Click(linkButton(server)).Do(chromedp.SendKeys(chromedp.CSS(`[name="account"]`), account))
	return tab.Click("#continue")
}

func TestTwoUsersLinkInChromiumAndEachIsSeenAsThemselves(t *testing.T) {
	t.Parallel()
	h := live.StartHosted(t, live.HostedOptions{Sessions: true, LargeTokens: true})
	u := startUsher(t, hostedServers(h, "*"))
	var shown strings.Builder // all that reached a browser's screen or a client
	person := func(user, account string) live.Person {
		tab := browser.New(t)
		return func(authorizeURL string) *url.URL {
			tab.Open(authorizeURL).SignIn(user, rig.Password).Allow()
			shown.WriteString(linkInChromium(tab, "tracker", account).Text())
			lacksText(t, tab.URL().String()+browser.Run(tab, chromedp.Evaluate[string]("document.referrer")), "code=")
			return tab.Continue().URL()
		}
	}
	clients := map[string]live.Client{
		"ann": live.TypeScript(t, u.URL+"/tracker", person("alice", "ann")),
		"ben": live.Go(t, u.URL+"/tracker", person("bob", "ben")),
	}
	for account, client := range clients {
		seenAs, err := client.Call("whoami", nil)
		if err != nil || seenAs != account {
			t.Errorf("%s is seen as %q, with the error %v", account, seenAs, err)
		}
		tools, err := client.Tools()
		check(t, err)
		slices.Sort(tools)
		if !slices.Equal(tools, []string{"echo", "only_" + account, "purge", "whoami"}) {
			t.Errorf("%s has the tools %q", account, tools)
		}
		fmt.Fprint(&shown, client.Tokens())
		for _, request := range h.Received() {
			lacksText(t, fmt.Sprint(request.Header), client.Tokens().Access)
		}
	}
	lacksText(t, shown.String()+u.Log(), h.Tokens()...)
}

// previousAddress finds where the button Back leads. chromedp loses a tab that really goes back, to a cached page.
func previousAddress(ctx context.Context, _ *chromedp.Target) (string, error) {
	history, err := chromedp.Call(ctx, page.GetNavigationHistory, cdp.Empty{})
	if err != nil {
		return "", err
	}
	return history.Entries[history.CurrentIndex-1].URL, nil
}

// With -artifacts, go test keeps screenshots of each page.
func TestThePagesOfLinkingInChromiumBelowAPath(t *testing.T) {
	t.Parallel()
	tab, h := browser.New(t), live.StartHosted(t, live.HostedOptions{})
	yaml := keyServers(rig.NewBackend(t, nil).URL, "admin") +
		fmt.Sprintf("  tracker: {path: /tracker, backend: %q, user_auth: {oauth: {}}}", h.URL)
	u := rig.New(t, rig.Options{YAML: wideLimits + yaml})
	u.Args = []string{"--url", u.URL + "/base"}
	u.Restart()
	u.URL += "/base"
	see := func(name string, parts ...string) {
		t.Helper()
		wantText(t, tab.Text(), parts...)
		tab.Inspect(name)
	}

	c := u.Register(t, rig.JSON{"client_name": "Editor", "redirect_uris": []string{live.Callback(t)}})
	tab.Open(c.AuthorizeURL(url.Values{"resource": {u.URL + "/tracker", u.URL + "/search"}}))
	tab.SignIn(rig.Admin, rig.Password)
	see("consent", "used with your own account there")
	tab.Allow()
	see("after-consent", "You have allowed Editor")

	// A user who is stranded at the third party goes back.
	tab.Click(linkButton("tracker"))
	tab.Open(browser.Run(tab, previousAddress))
	tab.Click(linkButton("tracker")).Click("#cancel")
	see("cancelled", "tracker was not linked.")
	linkInChromium(tab, "tracker", "ann")
	tab.Do(chromedp.SendKeys(chromedp.CSS(`[name="secret"]`), "key-of-admin"))
	tab.Click(linkButton("search"))
	see("all-linked", "search is linked.")
	token := c.Exchange(tab.Continue().URL().Query().Get("code"), nil).Tokens().Access

	h.RevokeGrants("ann")
	wantText(t, rig.CallTool(t, u.URL+"/tracker", token, "whoami", nil).Body, u.URL+"/account/link?server=tracker")
	tab.Open(u.URL + "/account")
	see("account", "Linked accounts", "broken", "not linked")
	tab.Open(u.URL + "/admin/users/show?name=" + rig.Admin)
	see("user", "Linked accounts", "broken")
	tab.Open(u.URL + "/account/link?server=tracker")
	see("handed-out", "Signed in as admin", "It has stopped working")
	wantText(t, linkInChromium(tab, "tracker", "ann").Text(), "tracker is linked.")
	wantText(t, tab.Click(`button[name="unlink"]`).Text(), "its access is revoked there")
	tab.Open(u.URL + "/account/link?server=nothing")
	see("no-such-server", "no such server")

	tab.Open(u.URL + "/oauth/link/tracker/callback?code=in-query#code=in-fragment")
	see("refused", "Nothing was linked")
	lacksText(t, browser.Run(tab, chromedp.Evaluate[string]("location.href")), "code=")
}
