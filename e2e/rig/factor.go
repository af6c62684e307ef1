package rig

import (
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/pquerna/otp/totp"
)

var (
	keyOnPage          = regexp.MustCompile(`\b[A-Z2-7]{4}( [A-Z2-7]{4}){7}\b`)
	recoveryCodeOnPage = regexp.MustCompile(`\b[a-z2-7]{4}(-[a-z2-7]{4}){3}\b`)
)

// Authenticator is a user's app for one-time codes.
type Authenticator struct {
	Secret string

	t    testing.TB
	used bool // it has given a code
}

// NewAuthenticator takes the key from the text of the page that sets up a second factor.
func NewAuthenticator(t testing.TB, pageText string) *Authenticator {
	t.Helper()
	key := keyOnPage.FindString(pageText)
	if key == "" {
		t.Fatalf("the page has no key for an authenticator app: %.1000s", pageText)
	}
	return &Authenticator{Secret: strings.ReplaceAll(key, " ", ""), t: t}
}

// AuthenticatorOf returns an app that was set up earlier, and has given the code of that time.
func AuthenticatorOf(t testing.TB, secret string) *Authenticator {
	return &Authenticator{Secret: secret, t: t, used: true}
}

// Code returns the present code, and at the second call the next one, which Usher takes too.
// A third would be too far ahead, so a test that needs more uses recovery codes.
func (a *Authenticator) Code() string {
	a.t.Helper()
	at := time.Now()
	if a.used {
		at = at.Add(30 * time.Second)
	}
	a.used = true
	code, err := totp.GenerateCode(a.Secret, at)
	check(a.t, err)
	return code
}

// RecoveryCodes returns the recovery codes in the text of a page.
func RecoveryCodes(pageText string) []string { return recoveryCodeOnPage.FindAllString(pageText, -1) }

// EnterCode sends the form that asks for a one-time code or a recovery code.
func (p *Page) EnterCode(code string) *Page {
	p.t.Helper()
	return p.browser.Post(p.Form("code").With("code", code))
}

// Enrol sets up the second factor that p offers, and returns the page of recovery codes.
func (p *Page) Enrol() (*Authenticator, *Page) {
	p.t.Helper()
	app := NewAuthenticator(p.t, p.Text())
	return app, p.EnterCode(app.Code()).Want(200)
}
