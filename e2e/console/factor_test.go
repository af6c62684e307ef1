package console

import (
	"net/url"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

const (
	asksForCode  = "Enter your code"
	asksToEnrol  = "Scan this picture"
	showsCodes   = "They are shown only this once"
	factorPage   = "/account/factor"
	recoveryPage = "/account/factor/recovery"
	removalPage  = "/account/factor/remove"
)

// enrol sets up a second factor from the account page, and returns the app and the recovery codes.
func (p person) enrol() (*rig.Authenticator, []string) {
	p.t.Helper()
	app, page := p.do(factorPage, "begin", "current_password", rig.Password).Enrol()
	return app, rig.RecoveryCodes(page.Text())
}

// givePassword starts a sign-in for path in a new browser, and returns the page after the password.
func givePassword(t testing.TB, u *rig.Usher, user, path string) (person, *rig.Page) {
	t.Helper()
	p := person{u.Browser(t), t, u}
	return p, p.open(path).SignIn(user, rig.Password)
}

// wantSignedOut checks that every page that needs a session asks for a sign-in.
func (p person) wantSignedOut() {
	p.t.Helper()
	paths := []string{"/account", factorPage, "/account/tokens/new", "/admin", "/device", "/oauth/factor/codes"}
	for _, path := range paths {
		if page := p.open(path); !page.IsSignIn() {
			p.t.Errorf("%s opens: %.300s", path, page.Text())
		}
	}
}

// proceed follows the link from the recovery codes to what waited.
func (p person) proceed(page *rig.Page) *rig.Page {
	p.t.Helper()
	for _, a := range page.Elements("a") {
		if a["id"] == "continue" {
			next, err := page.URL.Parse(a["href"])
			check(p.t, err)
			return p.Open(next.String())
		}
	}
	p.t.Fatalf("no way on from: %s", page.Text())
	return nil
}

func TestASecondFactorIsSetUpAndAskedFor(t *testing.T) {
	t.Parallel()
	u := rig.Start(t, rig.Options{})
	admin, other := signIn(t, u, rig.Admin, "/account"), signIn(t, u, rig.Admin, "/account")
	want(t, admin.do(factorPage, "begin", "current_password", "not the password"), 400, "password is wrong")
	want(t, admin.open("/oauth/factor"), 401, "Sign in again")

	setup := want(t, admin.do(factorPage, "begin", "current_password", rig.Password), 200, asksToEnrol)
	want(t, admin.Post(setup.Form("code").With("cancel", "1")), 200, "Your password alone")
	setup.EnterCode(rig.NewAuthenticator(t, setup.Text()).Code()).Want(401)

	setup = admin.do(factorPage, "begin", "current_password", rig.Password)
	app := rig.NewAuthenticator(t, setup.Text())
	again := want(t, setup.EnterCode("00000"), 400, "The code is wrong")
	first := app.Code()
	shown := want(t, again.EnterCode(first), 200, showsCodes)
	codes := rig.RecoveryCodes(shown.Text())
	lacks(t, admin.Open(shown.URL.String()), codes[0])
	want(t, admin.proceed(shown), 200, "10 left")
	other.wantSignedOut()

	c := u.Register(t, rig.JSON{})
	browser := person{u.Browser(t), t, u}
	step := want(t, browser.Open(c.AuthorizeURL(nil)).SignIn(rig.Admin, rig.Password), 200, asksForCode)
	browser.wantSignedOut()
	if !browser.open("/oauth/consent?" + step.URL.RawQuery).IsSignIn() {
		t.Error("consent opens before the code")
	}
	other.Post(step.Form("code").With("code", codes[0])).Want(403)
	want(t, step.EnterCode(first), 401, "has been used")
	u.WantEvent(t, rig.Event{Type: "auth_failure", User: rig.Admin})
	c.Exchange(step.EnterCode(app.Code()).Allow().Code(), nil).Tokens()

	_, step = givePassword(t, u, rig.Admin, "/admin/users")
	if got := step.EnterCode(codes[0]).Want(200).URL.Path; got != "/admin/users" {
		t.Errorf("the sign-in ended at %s", got)
	}
	_, step = givePassword(t, u, rig.Admin, "/account")
	want(t, step.EnterCode(codes[0]), 401, "has been used")

	reports := u.Log() + u.Run("user", "list", "--json").OK() + u.Run("audit", "--json").OK()
	for _, secret := range append(codes, app.Secret) {
		if strings.Contains(reports, secret) {
			t.Errorf("%s is in a log or a report", secret)
		}
	}
}

func TestChangingASecondFactorNeedsThePasswordAndACode(t *testing.T) {
	t.Parallel()
	u := rig.Start(t, rig.Options{})
	admin := signIn(t, u, rig.Admin, "/account")
	app, codes := admin.enrol()
	prove := func(path, verb, password, code string) *rig.Page {
		t.Helper()
		return admin.do(path, verb, "current_password", password, "code", code)
	}
	for path, verb := range map[string]string{factorPage: "begin", recoveryPage: "renew", removalPage: "confirm"} {
		want(t, prove(path, verb, "not the password", codes[0]), 400, "password is wrong")
		want(t, prove(path, verb, rig.Password, ""), 400, "code is wrong")
	}

	other, step := givePassword(t, u, rig.Admin, "/account")
	want(t, step.EnterCode(codes[0]), 200, "9 left")
	renewed := rig.RecoveryCodes(prove(recoveryPage, "renew", rig.Password, app.Code()).Text())
	other.wantSignedOut()
	want(t, prove(factorPage, "begin", rig.Password, codes[1]), 400, "recovery code is wrong")

	newApp, _ := prove(factorPage, "begin", rig.Password, renewed[0]).Enrol()
	want(t, prove(removalPage, "confirm", rig.Password, renewed[1]), 400, "recovery code is wrong")
	changed := admin.do("/account", "password",
		"current_password", rig.Password, "new_password", rig.Password, "repeat_password", rig.Password)
	want(t, changed, 200, "Your password is changed", "10 left")
	want(t, prove(removalPage, "confirm", rig.Password, newApp.Code()), 200, "is removed", "Your password alone")
	signIn(t, u, rig.Admin, "/account")
}

func TestARequiredSecondFactorComesBeforeEverything(t *testing.T) {
	t.Parallel()
	u := rig.Start(t, rig.Options{YAML: "second_factor: admins\n"})
	u.AddUser("bob")
	u.AddUser("pat")
	bob, pat := signIn(t, u, "bob", "/account"), signIn(t, u, "pat", "/account")
	c := u.Register(t, rig.JSON{})
	consent := bob.Open(c.AuthorizeURL(nil))

	u.Run("user", "set", "bob", "--admin").OK()
	bob.wantSignedOut()
	silent := bob.Open(c.AuthorizeURL(url.Values{"prompt": {"none"}}))
	if got := silent.Callback().Get("error"); got != "login_required" {
		t.Errorf("a silent request got %q", got)
	}
	login := want(t, consent.Allow(), 200, "now needs a second factor")
	setup := want(t, login.SignIn("bob", rig.Password), 200, asksToEnrol, "needs one to sign in")
	bob.wantSignedOut()
	bob.open("/account").SignIn("bob", rig.Password) // in another tab, which leaves the key as it is
	_, stale := givePassword(t, u, "bob", "/account")
	app, shown := setup.Enrol()
	c.Exchange(bob.proceed(shown).Allow().Code(), nil).Tokens()
	stale.EnterCode(rig.NewAuthenticator(t, stale.Text()).Code()).Want(401)
	removal := bob.force(removalPage+"/confirm", "current_password", rig.Password, "code", app.Code())
	want(t, removal, 400, "must have a second factor")

	want(t, pat.open("/account"), 200, "Your password alone")
	u.Reload("second_factor: everyone\n")
	rig.Eventually(t, "the reload", func() bool { return pat.open("/account").IsSignIn() })
	pat.wantSignedOut()
}

func TestWrongCodesAreThrottledUntilAReset(t *testing.T) {
	t.Parallel()
	u := rig.Start(t, rig.Options{YAML: "rate_limits: {enabled: false}\n"})
	u.AddUser("bob")
	bob := signIn(t, u, "bob", "/account")
	app, _ := bob.enrol()
	for range 6 {
		bob.do(removalPage, "confirm", "current_password", "not the password", "code", "wrong").Want(400)
	}
	_, step := givePassword(t, u, "bob", "/account")
	for range 5 {
		step.EnterCode("wrong").Want(401)
	}
	_, step = givePassword(t, u, "bob", "/account")
	if want(t, step.EnterCode(app.Code()), 429, "Try again in a minute").Header.Get("Retry-After") == "" {
		t.Error("no Retry-After")
	}
	u.WantEvent(t, rig.Event{Type: "rate_limit_exceeded", User: "bob"})

	// A session and the password are enough to change the password, so that must not bring new guesses.
	changed := bob.do("/account", "password",
		"current_password", rig.Password, "new_password", rig.Password, "repeat_password", rig.Password)
	want(t, changed, 200, "Your password is changed")
	bob.do(removalPage, "confirm", "current_password", rig.Password, "code", "wrong").Want(429)

	u.Run("user", "reset-second-factor", "bob").OK()
	bob.wantSignedOut()
	signIn(t, u, "bob", "/account")
	for name, text := range map[string]string{"bob": "has no second factor", "nobody": "there is no user"} {
		if got := u.Run("user", "reset-second-factor", name); got.Code == 0 || !strings.Contains(got.Stderr, text) {
			t.Errorf("%s: exit %d, %s", name, got.Code, got.Stderr)
		}
	}
}

func TestAnAdminResetsOnlyOthersSecondFactors(t *testing.T) {
	t.Parallel()
	u := rig.Start(t, rig.Options{})
	u.AddUser("bob")
	admin, bob := signIn(t, u, rig.Admin, "/account"), signIn(t, u, "bob", "/account")
	bob.enrol()
	admin.enrol()
	const bobsPage = "/admin/users/show?name=bob"
	bob.force("/admin/users/show/resetfactor?name=admin", "confirm", "yes").Want(403)
	want(t, admin.force("/admin/users/show/resetfactor?name=admin", "confirm", "yes"), 400, "your own second factor")
	want(t, admin.do(bobsPage, "resetfactor"), 400, "Tick the box", "10 left")
	want(t, admin.do(bobsPage, "resetfactor", "confirm", "yes"), 200, "is removed", "not set up")
	bob.wantSignedOut()
	u.WantEvent(t, rig.Event{Type: "user_changed", User: "bob", Detail: "second factor reset; by admin"})
}

func TestAPasswordLinkGetsRoundNoSecondFactor(t *testing.T) {
	t.Parallel()
	u := rig.Start(t, rig.Options{YAML: "second_factor: everyone\n"})
	follow := func(verb string) (person, *rig.Page) {
		t.Helper()
		p := person{u.Browser(t), t, u}
		page := p.Post(p.Open(passwordLink(t, u, verb, "kim")).Form("password").With("password", rig.Password))
		p.wantSignedOut()
		return p, page
	}
	kim, setup := follow("invite")
	app, shown := want(t, setup, 200, asksToEnrol).Enrol()
	if got := kim.proceed(shown).URL.Path; got != "/" {
		t.Errorf("the invitation ended at %s", got)
	}

	// Whoever has stolen the password uses up the throttle, and a reset lifts it.
	_, stolen := givePassword(t, u, "kim", "/account")
	for range 5 {
		stolen.EnterCode("wrong").Want(401)
	}
	_, step := follow("reset")
	want(t, stolen.EnterCode("wrong"), 401, "Sign in again")
	want(t, want(t, step, 200, asksForCode).EnterCode(app.Code()), 200, "Signed in as kim")
}

func TestAnInvitationAndASecondFactorBelowAPath(t *testing.T) {
	t.Parallel()
	u := rig.New(t, rig.Options{YAML: "second_factor: everyone\n"})
	u.Args = []string{"--url", u.URL + "/base"}
	u.Restart()
	u.URL += "/base"

	kim := person{u.Browser(t), t, u}
	app, shown := choosePassword(kim.Browser, passwordLink(t, u, "invite", "kim")).Enrol()
	want(t, kim.proceed(shown), 200, "Signed in as kim")
	form := kim.open(recoveryPage).Form("code")
	renewed := kim.Post(with(form, "current_password", chosenPassword, "code", app.Code()))
	want(t, kim.proceed(renewed), 200, "10 left")

	step := u.Browser(t).Open(u.URL+"/account").SignIn("kim", chosenPassword)
	want(t, step.EnterCode(rig.RecoveryCodes(renewed.Text())[0]), 200, "9 left")
}
