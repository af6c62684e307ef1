package authserver_test

import (
	"fmt"
	"net/url"
	"testing"
	"time"

	"github.com/usher-mcp/usher/internal/testenv/inprocess"
)

const oneDay = 24 * time.Hour

// useFunc uses something that has a lifetime, and says how that went.
type useFunc func() (outcome string)

// Each case makes two things of a kind at the same instant, since a use may spend or renew one. The first is used
// a second before the limit that the docs state, and the second a second after it.
func TestLifetimes(t *testing.T) {
	t.Parallel()
	const signInPage = "200 Sign in"
	for _, c := range []struct {
		name          string
		settings      string
		create        func(*inprocess.Usher) useFunc
		limit         time.Duration
		before, after string
	}{
		{"a code", "", createCode, 5 * time.Minute, "200", "400 invalid_grant"},
		{"a code, with code_ttl", "tokens: {code_ttl: 30s}", createCode, 30 * time.Second, "200", "400 invalid_grant"},
		{"a request at sign-in", "", createRequestAtSignIn, 30 * time.Minute,
			"200 Allow Test client to act for you?", "400 This sign-in has expired"},
		{"a request at consent", "", createRequestAtConsent, 30 * time.Minute, "303", "400 This sign-in has expired"},
		{"a consent whose user is linking", keyServer, createConsentAtLinking, time.Hour,
			"200", "400 This sign-in has expired"},
		{"an access token at introspection", "", createAccessToken, time.Hour, "active: true", "active: false"},
		{"an idle refresh token", "", createRefreshToken, 30 * oneDay, "200", "400 invalid_grant"},
		{"a spent refresh token", "", createSpentRefreshToken, 5 * time.Minute, "200", "400 invalid_grant"},
		{"an unanswered device code", "", createDeviceCode, 15 * time.Minute,
			"400 authorization_pending", "400 expired_token"},
		{"an approved device code", "", createApprovedDeviceCode, 15 * time.Minute, "200", "400 expired_token"},
		{"a user code", "", createUserCode, 15 * time.Minute, "consent: true", "consent: false"},
		{"a browser session", "", createSession("/account", "/account"), 12 * time.Hour,
			"200 Your account", signInPage},
		{"a sign-in for /admin", "", createSession("/admin", "/admin"), 2 * time.Hour, "200 Overview", signInPage},
		{"another sign-in at /admin", "", createSession("/account", "/admin"), 5 * time.Minute,
			"200 Overview", signInPage},
		{"an unused registration", "", createRegistration, oneDay, "200", "401 invalid_client"},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			inprocess.Run(t, c.settings, func(t *testing.T, u *inprocess.Usher) {
				useFirst := c.create(u)
				useSecond := c.create(u)
				u.RestartAfter(c.limit - time.Second)
				if got := useFirst(); got != c.before {
					t.Errorf("a second before %v: got %q, want %q", c.limit, got, c.before)
				}
				time.Sleep(2 * time.Second)
				if got := useSecond(); got != c.after {
					t.Errorf("a second after %v: got %q, want %q", c.limit, got, c.after)
				}
			})
		})
	}
}

// keyServer is never contacted, since nobody links it.
const keyServer = `servers:
  search: {backend: "http://127.0.0.1:9/mcp", user_auth: {secret: {header: X-Api-Key}}}
`

func createConsentAtLinking(u *inprocess.Usher) useFunc {
	client := u.Register()
	linking := u.Browser().Approve(client.AuthorizePath() + "&resource=" + inprocess.Issuer + "/search/mcp")
	return func() string {
		page := linking.Continue()
		if page.Heading() != "" {
			return pageOutcome(page)
		}
		return client.Exchange(page.Code()).Outcome()
	}
}

// pageOutcome returns a page's status, followed by its heading if it has one.
func pageOutcome(page *inprocess.Page) string {
	if page.Heading() == "" {
		return page.Outcome()
	}
	return page.Outcome() + " " + page.Heading()
}

func createCode(u *inprocess.Usher) useFunc {
	client := u.Register()
	code := client.Code()
	return func() string { return client.Exchange(code).Outcome() }
}

func createRequestAtSignIn(u *inprocess.Usher) useFunc {
	signIn := u.Browser().Open(u.Register().AuthorizePath())
	return func() string { return pageOutcome(signIn.SignIn()) }
}

func createRequestAtConsent(u *inprocess.Usher) useFunc {
	consent := u.Browser().Open(u.Register().AuthorizePath()).SignIn()
	return func() string { return pageOutcome(consent.Allow()) }
}

func createAccessToken(u *inprocess.Usher) useFunc {
	client := u.Register()
	token := client.Login().Access
	return func() string {
		var reply struct{ Active bool }
		client.Post("/oauth/introspect", url.Values{"token": {token}}).Want("200").Decode(&reply)
		return fmt.Sprint("active: ", reply.Active)
	}
}

func createRefreshToken(u *inprocess.Usher) useFunc {
	client := u.Register()
	token := client.Login().Refresh
	return func() string { return client.Refresh(token).Outcome() }
}

func createSpentRefreshToken(u *inprocess.Usher) useFunc {
	client := u.Register()
	token := client.Login().Refresh
	client.Refresh(token).Want("200")
	return func() string { return client.Refresh(token).Outcome() }
}

func createDeviceCode(u *inprocess.Usher) useFunc {
	device := beginDeviceFlow(u)
	return func() string { return device.poll().Outcome() }
}

func createApprovedDeviceCode(u *inprocess.Usher) useFunc {
	device := beginDeviceFlow(u)
	u.Browser().Approve(device.page()).Want("200")
	return func() string { return device.poll().Outcome() }
}

func createUserCode(u *inprocess.Usher) useFunc {
	device := beginDeviceFlow(u)
	return func() string { return fmt.Sprint("consent: ", u.Browser().Open(device.page()).SignIn().IsConsent()) }
}

// createSession signs in on the way to one page, and uses the session at another.
func createSession(signInFor, useAt string) func(*inprocess.Usher) useFunc {
	return func(u *inprocess.Usher) useFunc {
		browser := u.Browser()
		browser.Open(signInFor).SignIn().Want("200")
		return func() string { return pageOutcome(browser.Open(useAt)) }
	}
}

func createRegistration(u *inprocess.Usher) useFunc {
	client := u.Register()
	return func() string { return client.Post("/oauth/device/code", nil).Outcome() }
}

func TestARegistrationThatAUserHasAllowedDoesNotExpire(t *testing.T) {
	t.Parallel()
	inprocess.Run(t, "", func(_ *testing.T, u *inprocess.Usher) {
		client := u.Register()
		client.Login()
		u.RestartAfter(365 * oneDay)
		time.Sleep(10 * time.Second) // The sweep runs meanwhile.
		client.Login()
	})
}
