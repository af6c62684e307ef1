package linking

import (
	"database/sql"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	_ "modernc.org/sqlite"

	"github.com/usher-mcp/usher/e2e/live"
	"github.com/usher-mcp/usher/e2e/rig"
)

// hostedServers returns the settings of tracker, which admits who, and of wiki. Both are linked by OAuth.
func hostedServers(h *live.Hosted, who string) string {
	return fmt.Sprintf(`servers:
  tracker: {path: /tracker, backend: %[1]q, user_auth: {oauth: {}}, allow: [{who: [%[2]q], tools: ["*"]}]}
  wiki: {path: /wiki, backend: %[1]q, user_auth: {oauth: {}}}
`, h.URL, who)
}

func withParam(t *testing.T, address, name, value string) string {
	t.Helper()
	parsed := mustParse(t, address)
	query := parsed.Query()
	query.Set(name, value)
	parsed.RawQuery = query.Encode()
	return parsed.String()
}

func TestACallbackLinksOnlyForTheBrowserAndUserThatBeganIt(t *testing.T) {
	t.Parallel()
	h := live.StartHosted(t, live.HostedOptions{})
	u := startUsher(t, hostedServers(h, "*"))
	aliceOutside, bobOutside := u.SignedIn(t, "alice"), u.SignedIn(t, "bob")
	begin := func(b *rig.Browser) string { return h.AuthURL(b.Account().Link("tracker")) }
	wantRefused := func(t *testing.T, page *rig.Page) {
		t.Helper()
		page.Want(http.StatusBadRequest).WantText("Nothing was linked")
		if page.URL.RawQuery != "" || page.URL.Fragment == "" {
			t.Errorf("the address bar can keep the code: %s", page.URL)
		}
	}

	for name, run := range map[string]func(t *testing.T, alice, bob *rig.Browser){
		"another user authorizes, and hands back the code": func(t *testing.T, alice, bob *rig.Browser) {
			callback := h.Authorize(bob, begin(alice), "bob-there")
			wantRefused(t, bob.Open(callback))
			wantRefused(t, alice.Open(callback))
			u.WantEvent(t, rig.Event{Type: "auth_failure", User: "bob", Detail: "a link's callback was refused"})
		},
		"a stranger authorizes, and hands back the code": func(t *testing.T, alice, _ *rig.Browser) {
			stranger := u.Browser(t)
			callback := h.Authorize(stranger, begin(alice), "stranger")
			wantRefused(t, stranger.Open(callback))
			wantRefused(t, alice.Open(callback))
		},
		"the callback is sent to another user": func(t *testing.T, alice, bob *rig.Browser) {
			wantRefused(t, bob.Open(h.Authorize(alice, begin(alice), "alice-there")))
		},
		"the same user has another browser": func(t *testing.T, alice, _ *rig.Browser) {
			wantRefused(t, u.SignedIn(t, "alice").Open(h.Authorize(alice, begin(alice), "alice-there")))
		},
		"another user signs in meanwhile": func(t *testing.T, _, _ *rig.Browser) {
			b := u.SignedIn(t, "alice")
			callback := h.Authorize(b, begin(b), "alice-there")
			b.Open(u.URL+"/login").SignIn("bob", rig.Password)
			wantRefused(t, b.Open(callback))
		},
		"it comes back for another server": func(t *testing.T, alice, _ *rig.Browser) {
			callback := h.Authorize(alice, begin(alice), "alice-there")
			wantRefused(t, alice.Open(strings.Replace(callback, "/tracker/", "/wiki/", 1)))
		},
		"the state is wrong or missing": func(t *testing.T, alice, _ *rig.Browser) {
			callback := h.Authorize(alice, begin(alice), "alice-there")
			wantRefused(t, alice.Open(withParam(t, callback, "state", "wrong")))
			wantRefused(t, alice.Open(withParam(t, callback, "state", "")))
		},
		"the attempt has expired": func(t *testing.T, alice, _ *rig.Browser) {
			callback := h.Authorize(alice, begin(alice), "alice-there")
			db, err := sql.Open("sqlite", "file:"+filepath.Join(u.Data, "usher.db")+"?_pragma=busy_timeout(30000)")
			check(t, err)
			defer db.Close()
			_, err = db.Exec(`UPDATE attempts SET expires_at = expires_at - 15 * 60 * 1000`)
			check(t, err)
			wantRefused(t, alice.Open(callback))
		},
		"it names another issuer": func(t *testing.T, alice, _ *rig.Browser) {
			callback := h.Authorize(alice, begin(alice), "alice-there")
			alice.Open(withParam(t, callback, "iss", "https://other.test")).WantText("tracker was not linked.")
		},
	} {
		t.Run(name, func(t *testing.T) {
			alice, bob := aliceOutside.In(t), bobOutside.In(t)
			run(t, alice, bob)
			if len(h.Tokens()) > 0 {
				t.Error("a code was redeemed")
			}
			wantState(t, alice, "tracker", "not linked")
			wantState(t, bob, "tracker", "not linked")
		})
	}

	// Somebody else's code is of no use in an attempt of one's own.
	code := mustParse(t, h.Authorize(bobOutside, begin(bobOutside), "bob-there")).Query().Get("code")
	own := h.Authorize(aliceOutside, begin(aliceOutside), "alice-there")
	aliceOutside.Open(withParam(t, own, "code", code)).WantText("tracker was not linked.")
}

func TestAttemptsWorkOnceInParallelTabsAndAfterARestart(t *testing.T) {
	t.Parallel()
	h := live.StartHosted(t, live.HostedOptions{})
	u := startUsher(t, hostedServers(h, "*"))
	alice := u.SignedIn(t, "alice")
	first := h.AuthURL(alice.Account().Link("tracker"))
	second := h.AuthURL(alice.Open(u.URL + "/account/link?server=wiki").Link("wiki"))
	if state := mustParse(t, first).Query().Get("state"); len(state) != 43 {
		t.Errorf("the state is %q, and not 256 random bits", state)
	}
	u.Restart()

	callback := h.Authorize(alice, first, "ann")
	ended := alice.Open(callback).WantText("tracker is linked.").URL.String()
	ended += " " + alice.Open(h.Authorize(alice, second, "ann")).WantText("wiki is linked.").URL.String()
	if want := u.URL + "/account " + u.URL + "/account/link?server=wiki"; ended != want {
		t.Errorf("the tabs ended at %s, want %s", ended, want)
	}
	alice.Open(callback).WantText("Nothing was linked")
	wantState(t, alice, "tracker", "linked")

	alice.Unlink("tracker").WantText("its access is revoked there")
	if grants := h.Grants("ann"); grants != 1 {
		t.Errorf("the third party has %d grants left, want that of wiki", grants)
	}
}

func TestACallbackAsksTheRulesAgain(t *testing.T) {
	t.Parallel()
	h := live.StartHosted(t, live.HostedOptions{NoRevocation: true})
	u := startUsher(t, hostedServers(h, "*"))
	alice := u.SignedIn(t, "alice")
	callback := h.Authorize(alice, h.AuthURL(alice.Account().Link("tracker")), "ann")
	u.Reload(wideLimits + hostedServers(h, "user:bob"))
	rig.Eventually(t, "the reload", func() bool { return alice.LinkState("tracker") == "" })
	alice.Open(callback).WantText("no longer available to you")
	wantState(t, alice, "tracker", "")

	h.Link(alice, "wiki", "ann")
	alice.Unlink("wiki").WantText("could not be revoked there")
}

func TestTheAccountPageSaysWhatALinkNeeds(t *testing.T) {
	t.Parallel()
	h := live.StartHosted(t, live.HostedOptions{})
	u := startUsher(t, hostedServers(h, "*"))
	alice, token := u.SignedIn(t, "alice"), tokenOf(t, u, "alice", u.URL+"/tracker")
	call := func(tool string) string { return rig.CallTool(t, u.URL+"/tracker", token, tool, nil).Body }
	h.Link(alice, "tracker", "ann")

	call("purge")
	alice.Account().WantText("tracker needs more access", "also need: admin")
	h.Link(alice, "tracker", "ann")
	wantText(t, call("purge"), `"ann"`)

	h.RevokeGrants("ann")
	call("whoami")
	alice.Account().WantText("tracker broken", "ended or was revoked")
	// A sign-in there that is cancelled leaves the link as it was.
	alice.Open(h.Authorize(alice, h.AuthURL(alice.Account().Link("tracker")), "")).WantText("tracker broken")
	h.Link(alice, "tracker", "ann")
	wantState(t, alice, "tracker", "linked")
}

// startUnpinned returns a protected resource that is its own issuer, and has its token endpoint at tokenURL.
func startUnpinned(t *testing.T, tokenURL string) *rig.Backend {
	return rig.NewBackend(t, func(w http.ResponseWriter, r *http.Request) {
		if !strings.HasPrefix(r.URL.Path, "/.well-known/") {
			w.WriteHeader(http.StatusUnauthorized)
			return
		}
		own := "http://" + r.Host
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(rig.JSON{ // both metadata documents in one
			"resource":                         own + "/mcp",
			"authorization_servers":            []string{own},
			"issuer":                           own,
			"authorization_endpoint":           own + "/authorize",
			"registration_endpoint":            own + "/register",
			"token_endpoint":                   tokenURL,
			"response_types_supported":         []string{"code"},
			"code_challenge_methods_supported": []string{"S256"},
		})
	})
}

func TestWhateverGoesWrongAtTheThirdPartyTheUserCanContinue(t *testing.T) {
	t.Parallel()
	h := live.StartHosted(t, live.HostedOptions{})
	down := rig.NewBackend(t, func(w http.ResponseWriter, _ *http.Request) {
		http.Error(w, "<b>down</b>", http.StatusServiceUnavailable)
	})
	otherHost := rig.NewBackend(t, nil)
	unpinned := startUnpinned(t, strings.Replace(otherHost.URL, "127.0.0.1", "localhost", 1))
	u := startUsher(t, hostedServers(h, "*")+fmt.Sprintf(`  down: {path: /down, backend: %q, user_auth: {oauth: {}}}
  unpinned: {path: /unpinned, backend: %q, user_auth: {oauth: {}}}
`, down.URL, unpinned.URL))
	alice, c := u.SignedIn(t, "alice"), u.Register(t, nil)
	resources := url.Values{"resource": {u.URL + "/tracker", u.URL + "/down", u.URL + "/unpinned"}}
	page := alice.Open(c.AuthorizeURL(resources)).Allow()
	for _, path := range h.IssuerPaths() {
		if !strings.HasPrefix(path, "/.well-known/") { // Usher reads the metadata by itself, for the server's health
			t.Errorf("before the button link, the third party got a request for %s", path)
		}
	}

	const cannot = " was not linked. Usher cannot reach it just now"
	page = page.Link("down").WantText("down" + cannot)
	page = page.Link("unpinned").WantText("unpinned" + cannot)
	lacksText(t, page.Text(), "localhost")
	wantText(t, u.Log(), "cannot link an account", "host mismatch")
	if sent := otherHost.Received(); len(sent) > 0 {
		t.Errorf("the host that the pin refused got %+v", sent)
	}

	page = alice.Open(h.Authorize(alice, h.AuthURL(page.Link("tracker")), "")).WantText("was cancelled")
	lacksText(t, page.Body, "<b>")
	h.SetTokenOutage(true)
	page = alice.Open(h.Authorize(alice, h.AuthURL(page.Link("tracker")), "ann")).WantText("tracker" + cannot)
	h.SetTokenOutage(false)
	page = alice.Open(h.Authorize(alice, h.AuthURL(page.Link("tracker")), "ann")).WantText("tracker is linked.")

	token := c.Exchange(page.Continue().Code(), nil).Tokens().Access
	wantText(t, rig.CallTool(t, u.URL+"/tracker", token, "whoami", nil).Body, `"ann"`)
}

func TestTheClientDocumentIsServedOnlyForAServerLinkedByOAuth(t *testing.T) {
	t.Parallel()
	const public = "https://usher.test/base"
	backend := rig.NewBackend(t, nil)
	yaml := keyServers(backend.URL, "alice") +
		fmt.Sprintf("  tracker: {backend: %q, user_auth: {oauth: {}}}", backend.URL)
	u := rig.Start(t, rig.Options{YAML: yaml, Args: []string{"--url", public}})
	at := func(server string) *rig.Response { return rig.Get(t, u.URL+"/base/oauth/link/"+server+"/client.json") }

	var document struct {
		ID        string   `json:"client_id"`
		Redirects []string `json:"redirect_uris"`
	}
	at("tracker").Want(http.StatusOK).Decode(&document)
	const own = public + "/oauth/link/tracker/"
	if document.ID != own+"client.json" || !slices.Equal(document.Redirects, []string{own + "callback"}) {
		t.Errorf("the document is %+v", document)
	}
	at("search").Want(http.StatusNotFound)
	at("nothing").Want(http.StatusNotFound)
}
