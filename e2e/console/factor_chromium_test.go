package console

import (
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/testenv/browser"
)

func TestSecondFactorPagesInChromium(t *testing.T) {
	t.Parallel()
	tab, u := browser.New(t), rig.Start(t, rig.Options{YAML: "second_factor: admins\n"})
	see := func(name, text string) {
		t.Helper()
		if !strings.Contains(tab.Text(), text) {
			t.Fatalf("the %s page lacks %q: %s", name, text, tab.Text())
		}
		tab.Inspect(name)
	}
	enter := func(code string) {
		t.Helper()
		tab.Do(chromedp.SendKeys(chromedp.CSS("#code"), code))
		tab.Click("button.primary")
	}

	tab.Open(u.URL+"/account").SignIn(rig.Admin, rig.Password)
	see("factor-setup", asksToEnrol)
	if browser.Run(tab, chromedp.Evaluate[int64](`document.querySelector("img").naturalWidth`)) == 0 {
		t.Error("the QR code has not loaded")
	}
	app := rig.NewAuthenticator(t, tab.Text())
	enter(app.Code())
	see("factor-recovery-codes", showsCodes)
	tab.Click("#continue")
	see("factor-account", "10 left")
	tab.Click(`a[href="` + recoveryPage + `"]`)
	see("factor-renew", "stop working")

	tab.Click(`form[action="/logout"] button`)
	tab.Open(u.URL+"/account").SignIn(rig.Admin, rig.Password)
	tab.Click("button[name=cancel]").SignIn(rig.Admin, rig.Password)
	enter("wrong")
	see("factor-code", "The code is wrong")
	enter(app.Code())
	if got := tab.URL().Path; got != "/account" {
		t.Errorf("the sign-in ended at %s", got)
	}
}
