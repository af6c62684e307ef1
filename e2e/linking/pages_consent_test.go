package linking

import (
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/oauth"
)

// allowBoth has alice allow c the servers of keyServers, and returns the page that follows.
func allowBoth(u *rig.Usher, b *rig.Browser, c *rig.Client) *rig.Page {
	both := url.Values{"resource": {u.URL + "/search", u.URL + "/payroll"}}
	return b.Open(c.AuthorizeURL(both)).WantText("used with your own account there").Allow()
}

func TestLinkingFollowsConsentAndIsNoConditionOfIt(t *testing.T) {
	t.Parallel()
	backend := rig.NewBackend(t, nil)
	u := startUsher(t, keyServers(backend.URL, "alice"))
	alice, c := u.SignedIn(t, "alice"), u.Register(t, nil)
	c.State = strings.Repeat("é&", 1300)

	page := allowBoth(u, alice, c).WantText("You have allowed Test client")
	page = page.LinkKey("search", "").WantText("The key is empty.")
	page = page.LinkKey("search", "key-of-alice").WantText("search is linked.")
	if page.HasButton("link", "search") || !page.HasButton("link", "payroll") {
		t.Errorf("after one link the page says %s", page.Text())
	}
	back := page.Continue().Callback()
	if back.Get("state") != c.State || back.Get("iss") != u.URL {
		t.Errorf("the client got %.200v", back)
	}
	token := c.Exchange(back.Get("code"), nil).Tokens().Access
	rig.CallTool(t, u.URL+"/search", token, "echo", rig.JSON{"message": "hi"}).Want(http.StatusOK)
	wantText(t, backend.Last(t).Header.Get("X-Api-Key"), "key-of-alice")
	wantText(t, rig.CallTool(t, u.URL+"/payroll", token, "echo", nil).Body, "/account/link?server=payroll")

	// The link serves the next client, which still needs consent.
	other := u.Register(t, nil)
	alice.Open(other.AuthorizeURL(url.Values{"resource": {u.URL + "/search"}})).Allow().Code()
	// Nobody is asked to link after saying no.
	denied := alice.Open(other.AuthorizeURL(url.Values{"resource": {u.URL + "/payroll"}})).Deny().Callback()
	wantText(t, denied.Get("error"), "access_denied")
}

func TestARememberedConsentOffersLinkingUnlessNoPageMayBeShown(t *testing.T) {
	t.Parallel()
	u := startUsher(t, keyServers(rig.NewBackend(t, nil).URL, "alice"))
	alice := u.SignedIn(t, "alice")
	c := u.Register(t, rig.JSON{"redirect_uris": []string{"https://app.test/callback"}})
	request := c.AuthorizeURL(url.Values{"resource": {u.URL + "/search"}})
	c.Exchange(alice.Approve(request, "alice").Code(), nil).Tokens()

	c.Exchange(alice.Open(request+"&prompt=none").Code(), nil).Tokens()
	c.Exchange(alice.Open(request).LinkKey("search", "key").Continue().Code(), nil).Tokens()
	c.Exchange(alice.Open(request).Code(), nil).Tokens()
}

func TestAConsentThatWaitsForLinkingIsSpentOnce(t *testing.T) {
	t.Parallel()
	u := startUsher(t, keyServers(rig.NewBackend(t, nil).URL, "alice"))
	alice, c := u.SignedIn(t, "alice"), u.Register(t, nil)
	consent := alice.Open(c.AuthorizeURL(url.Values{"resource": {u.URL + "/search"}}))
	page := consent.Allow("mcp:prompts")
	proceed := page.ButtonForm("decision", "continue")

	consent.Allow().WantText("has been answered")
	// Neither page takes the other's flow.
	allow := consent.ButtonForm("decision", "allow")
	alice.Post(allow.With("flow", proceed.Values.Get("flow"))).Want(http.StatusBadRequest)
	alice.Post(proceed.With("flow", allow.Values.Get("flow"))).Want(http.StatusBadRequest)
	alice.Post(proceed.With("csrf")).Want(http.StatusForbidden)
	alice.Post(proceed.With("decision", "allow")).Want(http.StatusBadRequest)
	u.SignedIn(t, "alice").Open(page.URL.String()).WantText("began in another browser")

	tokens := c.Exchange(alice.Post(proceed.With("scope", "mcp:tools")).Code(), nil).Tokens()
	if tokens.Scope != "mcp:prompts" {
		t.Errorf("the client got %q, which is not what was ticked", tokens.Scope)
	}
	alice.Post(proceed).WantText("has been answered")
	if events := u.Events(rig.Event{Type: "consent_granted"}); len(events) != 1 {
		t.Errorf("the consent left these events: %+v", events)
	}
}

func TestOnlyTheUserWhoConsentedContinuesWhileStillAllowed(t *testing.T) {
	t.Parallel()
	backend := rig.NewBackend(t, nil)
	u := startUsher(t, keyServers(backend.URL, "alice"))
	b, c := u.SignedIn(t, "alice"), u.Register(t, nil)
	consent := func() rig.Form {
		page := b.Open(c.AuthorizeURL(url.Values{"resource": {u.URL + "/payroll"}})).Allow()
		return page.ButtonForm("decision", "continue")
	}
	switchTo := func(user string) (csrf string) {
		signOut := b.Account().Form("/logout").With("next", "/account")
		return b.Post(signOut).SignIn(user, rig.Password).Form("/logout").Values.Get("csrf")
	}

	proceed := consent()
	b.Post(proceed.With("csrf", switchTo("bob"))).Want(http.StatusForbidden).WantText("The account has changed")
	switchTo("alice")
	u.Run("grant", "revoke", "--user", "alice")
	b.Post(proceed).WantText("has been answered")

	proceed = consent()
	u.Reload(wideLimits + keyServers(backend.URL, "bob"))
	rig.Eventually(t, "the reload", func() bool { return b.LinkState("payroll") == "" })
	b.Post(proceed).Want(http.StatusForbidden).WantText("You do not have access")
	u.Run("user", "disable", "alice").OK()
	b.Post(proceed).Want(http.StatusForbidden).WantText("no longer signed in")
}

func TestLinkingFollowsConsentForADevice(t *testing.T) {
	t.Parallel()
	u := startUsher(t, keyServers(rig.NewBackend(t, nil).URL, "alice"))
	alice := u.SignedIn(t, "alice")
	c := u.Register(t, rig.JSON{"grant_types": []string{oauth.GrantCode, oauth.GrantDevice}})
	connect := func() *rig.Page {
		var device oauth.DeviceResponse
		c.Post("/oauth/device/code", url.Values{"resource": {u.URL + "/search"}}).Want(http.StatusOK).Decode(&device)
		page := alice.Open(device.CompleteURI).WantText("used with your own account there").Allow()
		poll := url.Values{"grant_type": {oauth.GrantDevice}, "device_code": {device.DeviceCode}}
		c.Post("/oauth/token", poll).Tokens()
		return page
	}
	connect().LinkKey("search", "key").WantText("search is linked.").Continue().WantText("Go back to it")
	connect().WantText("Go back to it")
}
