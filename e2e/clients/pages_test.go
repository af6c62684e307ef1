package clients_test

import (
	"context"
	"fmt"
	"net/url"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	"github.com/usher-mcp/usher/e2e/live"
	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/testenv/browser"
)

// With -artifacts, go test keeps a screenshot of each page.
func TestPagesFitTheScreenAndFollowTheColorScheme(t *testing.T) {
	t.Parallel()
	tab, u := browser.New(t), rig.Start(t, rig.Options{Args: []string{live.Everything(t)}})
	c := u.Register(t, rig.JSON{
		"client_name":   "Editor " + strings.Repeat("W", 40),
		"redirect_uris": []string{live.Callback(t)},
	})
	checkLooks(t, tab.Open(u.URL), "front")
	checkLooks(t, tab.Open(c.AuthorizeURL(url.Values{"redirect_uri": {"https://other.test/callback"}})), "error")
	checkLooks(t, tab.Open(c.AuthorizeURL(nil)).SignIn(rig.Admin, "not the password"), "signin")
	checkLooks(t, tab.SignIn(rig.Admin, rig.Password), "consent")
	c.Exchange(tab.Allow("get-env").URL().Query().Get("code"), nil).Tokens()
	checkLooks(t, tab.Open(c.AuthorizeURL(nil)), "step-up")
}

func checkLooks(t *testing.T, tab *browser.Tab, page string) {
	t.Helper()
	backgrounds := map[string]string{}
	for _, scheme := range []string{"light", "dark"} {
		tab.Do(chromedp.Func(func(ctx context.Context, _ *chromedp.Target) error {
			_, err := chromedp.Call(ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
				Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}},
			})
			return err
		}))
		backgrounds[scheme] = browser.Run(tab,
			chromedp.Evaluate[string]("getComputedStyle(document.body).backgroundColor"))
		for _, width := range []int64{320, 1024} {
			tab.Do(chromedp.EmulateViewport(width, 720))
			if got := browser.Run(tab, chromedp.Evaluate[int64]("document.documentElement.scrollWidth")); got > width {
				t.Errorf("the %s page is %d pixels wide on a screen of %d", page, got, width)
			}
			tab.Screenshot(filepath.Join(t.ArtifactDir(), fmt.Sprintf("%s-%s-%d.png", page, scheme, width)))
		}
	}
	if backgrounds["light"] == backgrounds["dark"] {
		t.Errorf("the %s page has the background %s in both color schemes", page, backgrounds["dark"])
	}
}
