package clients_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/usher-mcp/usher/e2e/live"
	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/testenv/browser"
)

func TestInChromium(t *testing.T) {
	t.Parallel()
	u := rig.Start(t, rig.Options{})
	for name, test := range map[string]func(*testing.T, *rig.Usher, *browser.Tab){
		"two logins at once both finish":    twoLoginsAtOnce,
		"consent ends in another origin":    consentEndsInAnotherOrigin,
		"consent ends in an app":            consentEndsInAnApp,
		"a pop-up keeps its opener":         popupKeepsItsOpener,
		"a wrong password can be corrected": wrongPasswordCanBeCorrected,
		"a refusal reaches the client":      refusalReachesTheClient,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, u, browser.New(t))
		})
	}
}

func register(t *testing.T, u *rig.Usher, redirect string) *rig.Client {
	return u.Register(t, rig.JSON{"redirect_uris": []string{redirect}})
}

// redeem checks that the browser brought c a code for its own request, which opens the server.
func redeem(t *testing.T, u *rig.Usher, c *rig.Client, back url.Values) {
	t.Helper()
	if back.Get("state") != c.State || back.Get("iss") != u.URL {
		t.Fatalf("the client got %v, want state %s and iss %s", back, c.State, u.URL)
	}
	rig.Initialize(t, u.MCP, c.Exchange(back.Get("code"), nil).Tokens().Access).Want(http.StatusOK)
}

func serve(t *testing.T, h http.HandlerFunc) string {
	server := httptest.NewServer(h)
	t.Cleanup(server.Close)
	return server.URL
}

func twoLoginsAtOnce(t *testing.T, u *rig.Usher, first *browser.Tab) {
	a, b := register(t, u, live.Callback(t)), register(t, u, live.Callback(t))
	first.Open(a.AuthorizeURL(nil))
	second := first.NewTab().Open(b.AuthorizeURL(nil))
	// Each page is sent after the other tab has changed the cookies under it.
	first.SignIn(rig.Admin, rig.Password)
	second.SignIn(rig.Admin, rig.Password)
	redeem(t, u, a, first.Allow().URL().Query())
	redeem(t, u, b, second.Allow().URL().Query())
}

func consentEndsInAnotherOrigin(t *testing.T, u *rig.Usher, tab *browser.Tab) {
	last := strings.Replace(live.Callback(t), "127.0.0.1", "client.test", 1)
	c := register(t, u, serve(t, func(w http.ResponseWriter, r *http.Request) {
		http.Redirect(w, r, last+"?"+r.URL.RawQuery, http.StatusFound)
	})+"/callback")
	back := tab.Open(c.AuthorizeURL(nil)).SignIn(rig.Admin, rig.Password).Allow().URL()
	if back.Hostname() != "client.test" || tab.Text() != "Back at the client." {
		t.Fatalf("the browser ended at %s: %s", back, tab.Text())
	}
	redeem(t, u, c, back.Query())
}

func consentEndsInAnApp(t *testing.T, u *rig.Usher, tab *browser.Tab) {
	c := register(t, u, "com.example.editor://oauth/callback")
	back := tab.Open(c.AuthorizeURL(nil)).SignIn(rig.Admin, rig.Password).Allow().URL()
	if !strings.HasPrefix(back.String(), c.Redirect+"?") {
		t.Fatalf("the browser ended at %s", back)
	}
	redeem(t, u, c, back.Query())
}

// A Cross-Origin-Opener-Policy on any of Usher's pages would cut the two
// windows apart, and the client would take that for a closed pop-up.
func popupKeepsItsOpener(t *testing.T, u *rig.Usher, tab *browser.Tab) {
	site := serve(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/callback" {
			_, _ = fmt.Fprint(w,
				`<!doctype html><script>opener?.postMessage(location.search.slice(1), location.origin)</script>`)
			return
		}
		_, _ = fmt.Fprint(w,
			`<!doctype html><button onclick="popup = window.open('', 'login', 'popup')">Connect</button>
			<script>onmessage = (e) => { window.answer = e.data }</script>`)
	})
	c := register(t, u, site+"/callback")
	popup := tab.Open(site).Popup("button")
	// The opener sends it on: a navigation from outside would itself part the two.
	popup.Follow(func() {
		tab.Do(chromedp.Evaluate[chromedp.Void](fmt.Sprintf("popup.location = %q", c.AuthorizeURL(nil))))
	})
	popup.SignIn(rig.Admin, rig.Password).Allow()
	if browser.Run(tab, chromedp.Evaluate[bool]("popup.closed")) {
		t.Fatal("the opener takes the pop-up for closed")
	}
	back, err := url.ParseQuery(browser.Run(tab, chromedp.Poll[string]("window.answer",
		chromedp.WithPollingInterval(20*time.Millisecond), chromedp.WithPollingTimeout(rig.Patience))))
	if err != nil {
		t.Fatal(err)
	}
	redeem(t, u, c, back)
}

func wrongPasswordCanBeCorrected(t *testing.T, u *rig.Usher, tab *browser.Tab) {
	c := register(t, u, live.Callback(t))
	if !tab.Open(c.AuthorizeURL(nil)).SignIn(rig.Admin, "not the password").IsSignIn() {
		t.Fatalf("a wrong password led to: %s", tab.Text())
	}
	redeem(t, u, c, tab.SignIn(rig.Admin, rig.Password).Allow().URL().Query())
}

func refusalReachesTheClient(t *testing.T, u *rig.Usher, tab *browser.Tab) {
	c := register(t, u, live.Callback(t))
	back := tab.Open(c.AuthorizeURL(nil)).SignIn(rig.Admin, rig.Password).Deny().URL().Query()
	if back.Get("error") != "access_denied" || back.Get("state") != c.State || back.Has("code") {
		t.Errorf("the client got %v", back)
	}
}
