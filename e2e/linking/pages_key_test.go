package linking

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

// keyServers returns the settings of search, which admits everybody, and payroll, which admits only one user.
func keyServers(backendURL, payrollUser string) string {
	return fmt.Sprintf(`servers:
  search:
    path: /search
    backend: %[1]s
    user_auth: {secret: {label: Search key, header: X-Api-Key}}
  payroll:
    path: /payroll
    backend: %[1]s
    user_auth: {secret: {header: X-Api-Key}}
    allow: [{who: ["user:%[2]s"], tools: ["*"]}]
`, backendURL, payrollUser)
}

func wantState(t *testing.T, b *rig.Browser, server, want string) {
	t.Helper()
	if got := b.LinkState(server); got != want {
		t.Fatalf("the link to %s is %q, want %q", server, got, want)
	}
}

func TestAKeyIsLinkedOnTheAccountPageAndNeverShown(t *testing.T) {
	t.Parallel()
	backend := rig.NewBackend(t, nil)
	u := startUsher(t, keyServers(backend.URL, "alice"))
	alice := u.SignedIn(t, "alice")
	host := strings.TrimSuffix(strings.TrimPrefix(backend.URL, "http://"), "/mcp")
	alice.Account().WantText("Search key", "Your key goes to "+host)
	wantState(t, alice, "search", "not linked")

	const key = "key-of-alice"
	for pasted, reason := range map[string]string{
		" ":                               "The key is empty.",
		key + "\r\nX-Other: 1":            "has a line break",
		key + strings.Repeat("/", 16<<10): "longer than 16 KiB",
	} {
		refused := alice.Account().LinkKey("search", pasted).WantText("search was not linked.", reason)
		lacksText(t, refused.Body, key)
		wantState(t, alice, "search", "not linked")
	}
	alice.LinkKey("search", strings.Repeat("/", 16<<10)) // the longest key, at three bytes each in the form
	lacksText(t, alice.LinkKey("search", key).Body, key)
	wantState(t, alice, "search", "linked")
	wantState(t, u.SignedIn(t, "bob"), "search", "not linked")

	forAdmin := u.Browser(t).Open(u.URL+"/admin/users/show?name=alice").SignIn(rig.Admin, rig.Password)
	forAdmin.WantText("search linked", "payroll not linked")
	lacksText(t, forAdmin.Body+u.Log(), key)

	unlink := alice.Account().ButtonForm("unlink", "search")
	alice.Post(unlink).WantText("search is unlinked.", "stays valid until you revoke it there")
	wantState(t, alice, "search", "not linked")
	alice.Post(unlink).WantText("You have no such link.")
}

func TestAUserWhomNoRuleAdmitsLearnsNothing(t *testing.T) {
	t.Parallel()
	backend := rig.NewBackend(t, nil)
	u := startUsher(t, keyServers(backend.URL, "alice"))
	bob := u.SignedIn(t, "bob")
	lacksText(t, bob.Account().Body+bob.Open(u.URL+"/device?link=payroll").Text(), "payroll")

	hidden := bob.Open(u.URL + "/account/link?server=payroll").Want(http.StatusNotFound)
	unknown := bob.Open(u.URL + "/account/link?server=nothing").Want(http.StatusNotFound)
	if hidden.Text() != unknown.Text() {
		t.Errorf("a hidden server gives %q, and an unknown one %q", hidden.Text(), unknown.Text())
	}
	form := bob.Account().ButtonForm("link", "search").With("secret", "key")
	for _, name := range []string{"payroll", "nothing", ""} {
		bob.Post(form.With("link", name)).Want(http.StatusNotFound).WantText("no such server")
	}
	wantState(t, bob, "payroll", "")
}

func TestALinkThatIsNoLongerUsedCanOnlyBeUnlinked(t *testing.T) {
	t.Parallel()
	backend := rig.NewBackend(t, nil)
	u := startUsher(t, keyServers(backend.URL, "alice"))
	alice := u.SignedIn(t, "alice")
	alice.LinkKey("search", "key")
	alice.LinkKey("payroll", "key")

	moved := rig.NewBackend(t, nil)
	u.Reload(wideLimits + keyServers(moved.URL, "bob"))
	rig.Eventually(t, "the reload", func() bool { return alice.LinkState("search") == "void" })
	if alice.Account().WantText("no longer available to this account").HasButton("link", "payroll") {
		t.Error("a server that no longer admits its user can be linked again")
	}
	alice.Unlink("payroll")
	wantState(t, alice, "payroll", "")
	alice.LinkKey("search", "key")
	wantState(t, alice, "search", "linked")
}

func TestTheHandedOutPageActsForWhoeverIsSignedIn(t *testing.T) {
	t.Parallel()
	u := startUsher(t, keyServers(rig.NewBackend(t, nil).URL, "alice"))
	b := u.Browser(t)
	page := b.Open(u.URL+"/account/link?server=search&user=alice&link=search&secret=key").SignIn("bob", rig.Password)
	page.WantText("Signed in as bob", "not linked", "Every application that you allow")

	page = b.Post(page.Form("/logout")).SignIn("alice", rig.Password).WantText("Signed in as alice", "Search key")
	page = page.LinkKey("search", "key").WantText("search is linked.")
	if page.URL.String() != u.URL+"/account/link?server=search" {
		t.Errorf("the form ended at %s", page.URL)
	}
	wantState(t, u.SignedIn(t, "bob"), "search", "not linked")
}

func TestTheFormsOfLinkingRefuse(t *testing.T) {
	t.Parallel()
	u := startUsher(t, keyServers(rig.NewBackend(t, nil).URL, "alice"))
	alice, bob := u.SignedIn(t, "alice"), u.SignedIn(t, "bob")
	bob.LinkKey("search", "key")
	link := alice.Account().ButtonForm("link", "search").With("secret", "key")

	alice.Post(link.With("csrf")).Want(http.StatusForbidden)
	alice.Post(link, "Origin", "https://other.test", "Sec-Fetch-Site", "cross-site").Want(http.StatusForbidden)
	alice.Post(link.With("unlink", "search")).Want(http.StatusBadRequest)
	bob.Post(link.With("link").With("unlink", "search")).Want(http.StatusForbidden)
	if !u.Browser(t).Post(link).IsSignIn() {
		t.Error("a stranger was not sent to sign in")
	}
	token := tokenOf(t, u, "alice", u.URL+"/search")
	rig.PostForm(t, link.Action.String(), link.Values, "Authorization", "Bearer "+token).Want(http.StatusSeeOther)
	wantState(t, alice, "search", "not linked")
	wantState(t, bob, "search", "linked")

	elsewhere := link.With("page", "//other.test/account")
	if ended := alice.Post(elsewhere).Want(http.StatusOK).URL; *ended != *mustParse(t, u.URL+"/account") {
		t.Errorf("the form ended at %s", ended)
	}
}

func TestEachUserHasTheirOwnLimitOnLinking(t *testing.T) {
	t.Parallel()
	u := startUsher(t, keyServers(rig.NewBackend(t, nil).URL, "alice"))
	alice := u.SignedIn(t, "alice")
	alice.LinkKey("search", "key")
	link := alice.Account().ButtonForm("link", "search")
	rig.Eventually(t, "the limit", func() bool { return strings.Contains(alice.Post(link).Text(), "tried too often") })
	alice.Unlink("search")
	u.SignedIn(t, "bob").LinkKey("search", "key")
}

func mustParse(t *testing.T, address string) *url.URL {
	t.Helper()
	parsed, err := url.Parse(address)
	check(t, err)
	return parsed
}
