package console

import (
	"html"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/store"
)

const (
	tokenForm   = newTokenPath + "?server=files"
	tokenAction = newTokenPath + "/add?server=files"
)

func (f *fixture) countTokens() (count int) {
	f.t.Helper()
	grants, err := f.store.Grants(f.t.Context(), store.GrantFilter{}, store.Page{})
	must(f.t, err)
	for _, g := range grants {
		if g.Personal != nil {
			count++
		}
	}
	return count
}

func TestATokenNeedsASignInThatAskedRecently(t *testing.T) {
	for name, c := range map[string]struct {
		user         string
		forAdmin     bool
		age          time.Duration
		shows, makes bool
	}{
		"a password, just now":               {"bob", false, 0, true, true},
		"a form that took a while":           {"bob", false, tokenSignInAge, false, true},
		"a password, long ago":               {"bob", false, 2 * tokenSignInAge, false, false},
		"a provider that may not have asked": {"corp:kim", false, 0, false, false},
		"a provider that asked for /admin":   {"corp:kim", true, 0, true, true},
		"a session that /admin still takes":  {"root", true, time.Hour, false, false},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				f := newFixture(t, settings)
				b := f.signIn(c.user, c.forAdmin)
				time.Sleep(c.age)
				page := b.get(tokenForm)
				asksToSignIn := strings.HasPrefix(page.Header().Get("Location"), "/login?")
				if (page.Code == http.StatusOK) != c.shows || asksToSignIn == c.shows {
					t.Errorf("the page answers %d, %s", page.Code, page.Header().Get("Location"))
				}
				b.post(tokenAction, "name=job&expires=7d&scope=read")
				if made := f.countTokens() > 0; made != c.makes {
					t.Errorf("a token was made: %v", made)
				}
			})
		})
	}
}

func TestRefusedFormsMakeNoToken(t *testing.T) {
	f := newFixture(t, settings)
	b := f.signIn("bob", false)
	for _, c := range []struct{ name, expires, scope, want string }{
		{"", "7d", "read", "Give the token a name"},
		{strings.Repeat("x", 81), "7d", "read", "at most 80 characters"},
		{"a\u202eb", "7d", "read", "only visible characters"},
		{"a\xffb", "7d", "read", "only visible characters"},
		{oauth.NewPersonalToken(), "7d", "read", "holds a personal token"},
		{"job", "", "read", "Say when the token expires"},
		{"job", "0s", "read", "at least 1s"},
		{"job", "-1h", "read", "at least 1s"},
		{"job", "91d", "read", "at most 90d"},
		{"job", "7d", "", "Tick at least one"},
		{"job", "7d", "openid", "Tick at least one"},
	} {
		form := url.Values{"name": {c.name}, "expires": {c.expires}, "scope": {c.scope}}
		wantPage(t, c.want, b.post(tokenAction, form.Encode()), http.StatusBadRequest, c.want)
	}
	page := b.post(tokenAction, "scope=read").Body.String()
	if !strings.Contains(page, `value="read" checked`) || strings.Contains(page, `value="write" checked`) {
		t.Error("a refused form has lost what was ticked")
	}
	if f.countTokens() > 0 {
		t.Error("a token was made")
	}
}

func TestTheLinkTicksAllOrNone(t *testing.T) {
	manyTools := strings.Replace(settings, "[read, write]", "[read, write, a, b, c, d, e]", 1)
	b := newFixture(t, manyTools+"    default_scopes: [read, write, a, b, c, d, e]").signIn("bob", false)
	toggle := regexp.MustCompile(`href="([^"]+)">(Untick|Tick) all`)
	address := tokenForm
	for _, want := range []int{7, 0, 7, 0} {
		page := b.get(address).Body.String()
		if ticked := strings.Count(page, `" checked`); ticked != want {
			t.Fatalf("%s has %d ticks, want %d", address, ticked, want)
		}
		if want == 0 {
			refused := b.post(strings.Replace(address, "?", "/add?", 1), "scope=read").Body.String()
			if !strings.Contains(refused, `value="read" checked`) {
				t.Error("a refused form has lost what was ticked")
			}
		}
		address = html.UnescapeString(toggle.FindStringSubmatch(page)[1])
	}
}

func TestTheSettingsCloseTheTokenPage(t *testing.T) {
	for _, more := range []string{
		"personal_tokens: {who: []}",
		"registration: {mode: 'off'}",
		"registration: {resources: []}",
		"    require_dpop: true",
		"    allow: [{who: ['user:root'], tools: ['*']}]",
	} {
		f := newFixture(t, settings+more)
		b := f.signIn("bob", false)
		if strings.Contains(b.get(accountPath).Body.String(), newTokenPath) {
			t.Errorf("%s: /account offers a token", more)
		}
		wantPage(t, more, b.post(tokenAction, "name=job&expires=7d&scope=read"), http.StatusForbidden, "may not make")
	}
}

func TestOnlyItsUserSeesOrRevokesAToken(t *testing.T) {
	f := newFixture(t, settings)
	bob, pat := f.signIn("bob", false), f.signIn("pat", false)
	address := bob.post(tokenAction, "name=job&expires=7d&scope=read").Header().Get("Location")
	wantPage(t, "another user", pat.get(address), http.StatusNotFound, "no such token")
	_, id, _ := strings.Cut(address, "id=")
	pat.post(accountPath+"/revoke", "grant="+id)
	wantPage(t, "its user", bob.get(address), http.StatusOK, oauth.PersonalTokenPrefix)
	wantPage(t, "a login", bob.get(tokenPath+"?id=bob-app"), http.StatusNotFound, "no such token")
}
