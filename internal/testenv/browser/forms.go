package browser

import (
	"context"
	"errors"
	"fmt"

	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/chromedp"
)

const (
	passwordField = `input[name="password"]`
	allowButton   = `button[name="decision"][value="allow"]`
	denyButton    = `button[name="decision"][value="deny"]`
	// continueButton is on the page for linking that follows consent.
	continueButton = `button[name="decision"][value="continue"]`
)

// IsSignIn reports whether the page asks for a password.
func (b *Tab) IsSignIn() bool {
	b.t.Helper()
	return b.Has(passwordField)
}

// IsConsent reports whether the page asks for a decision.
func (b *Tab) IsConsent() bool {
	b.t.Helper()
	return b.Has(allowButton)
}

// SignIn types a name and a password, and presses Enter.
func (b *Tab) SignIn(user, password string) *Tab {
	b.t.Helper()
	const nameField = `input[name="username"]`
	b.need(passwordField)
	b.Do(
		chromedp.Evaluate[chromedp.Void](fmt.Sprintf(`document.querySelector(%q).value = ""`, nameField)),
		chromedp.SendKeys(chromedp.CSS(nameField), user),
		chromedp.SendKeys(chromedp.CSS(passwordField), password),
	)
	return b.navigate(chromedp.KeyEvent("\r"))
}

// Allow consents, after unticking the boxes of the scopes given.
func (b *Tab) Allow(untick ...string) *Tab {
	b.t.Helper()
	for _, scope := range untick {
		box := fmt.Sprintf(`input[name="scope"][value=%q]`, scope)
		b.need(box + ":checked")
		if folded := "details:not([open]):has(" + box + ") > summary"; b.Has(folded) {
			b.Do(chromedp.Click(chromedp.CSS(folded)))
		}
		b.Do(chromedp.Click(chromedp.CSS(box)))
	}
	return b.Click(allowButton)
}

// Deny refuses consent.
func (b *Tab) Deny() *Tab {
	b.t.Helper()
	return b.Click(denyButton)
}

// Continue leaves the page for linking that follows consent.
func (b *Tab) Continue() *Tab {
	b.t.Helper()
	return b.Click(continueButton)
}

// Click clicks a link or a button that navigates, and waits until that has ended.
func (b *Tab) Click(selector string) *Tab {
	b.t.Helper()
	b.need(selector)
	return b.navigate(chromedp.Click(chromedp.CSS(selector)))
}

// Follow waits for the navigation that cause starts from outside the tab, as its opener may.
func (b *Tab) Follow(cause func()) *Tab {
	b.t.Helper()
	return b.navigate(chromedp.Func(func(context.Context, *chromedp.Target) error {
		cause()
		return nil
	}))
}

// Approve opens an authorization URL, and signs in and allows as far as it is asked to. It links nothing.
func (b *Tab) Approve(address, user, password string) *Tab {
	b.t.Helper()
	b.Open(address)
	if b.IsSignIn() {
		b.SignIn(user, password)
	}
	if b.IsConsent() {
		b.Allow()
	}
	if b.Has(continueButton) {
		b.Continue()
	}
	return b
}

// need ends the test at once if nothing matches selector. A chromedp query would wait until its timeout.
func (b *Tab) need(selector string) {
	b.t.Helper()
	if !b.Has(selector) {
		b.t.Fatalf("the page has no %s:\n%s", selector, b.describe())
	}
}

// navigate runs trigger, and waits for the navigation that it starts.
func (b *Tab) navigate(trigger chromedp.Action[chromedp.Void]) *Tab {
	b.t.Helper()
	Run(b, func(ctx context.Context, _ *chromedp.Target) (*network.Response, error) {
		res, err := chromedp.RunResponse(ctx, trigger)
		// Chromium abandons a navigation that it hands to an app.
		if e, ok := errors.AsType[*chromedp.LoadError](err); ok && e.ErrorText == "net::ERR_ABORTED" {
			scheme := b.URL().Scheme
			if scheme != "http" && scheme != "https" {
				return res, nil
			}
		}
		return res, err
	})
	return b
}
