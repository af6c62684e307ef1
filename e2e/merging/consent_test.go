package merging_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/usher-mcp/usher/e2e/live"
	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/testenv/browser"
)

// consentTeam is an Usher with the users alice and bob, and with servers that each have the tool echo:
// notes and wiki, payroll, which is alice's alone, and search, which needs a key.
type consentTeam struct {
	*rig.Usher
	t        *testing.T
	backend  *rig.Backend
	resource url.Values // names the merge
}

func startConsentTeam(t *testing.T, members string) *consentTeam {
	team := &consentTeam{t: t, backend: rig.NewBackend(t, nil)}
	team.Usher = rig.Start(t, rig.Options{YAML: team.settings(members)})
	team.resource = url.Values{"resource": {team.URL + "/all/mcp"}}
	team.AddUser("alice")
	team.AddUser("bob")
	return team
}

func (team *consentTeam) settings(members string) string {
	return fmt.Sprintf(`rate_limits: {enabled: false}
servers:
  notes: {backend: %[1]q}
  wiki: {backend: %[1]q, metadata: {hide_tools: true}}
  payroll: {backend: %[1]q, allow: [{who: ["user:alice"], tools: ["*"]}]}
  search: {backend: %[1]q, user_auth: {secret: {header: X-Api-Key}}}
  all: {merge: [%[2]s]}
`, team.backend.URL, members)
}

// wantEcho checks that token can call the tool echo of these members, and of no other.
func (team *consentTeam) wantEcho(token string, members ...string) {
	team.t.Helper()
	c := connectPlainly(team.t, team.Usher, token)
	for _, member := range []string{"notes", "wiki", "payroll", "search"} {
		reply := c.send("tools/call", rig.JSON{"name": member + "_echo", "arguments": rig.JSON{"message": "it ran"}})
		if strings.Contains(reply.Body, "it ran") != slices.Contains(members, member) {
			team.t.Errorf("with %q allowed, %s_echo gives %d %s", members, member, reply.Status, reply.Body)
		}
	}
}

// wantLeaveOutBoxes checks the page's checkboxes leave_out. In want, one that is ticked has a - before it.
func wantLeaveOutBoxes(t *testing.T, page *rig.Page, want string) {
	t.Helper()
	var boxes []string
	for _, input := range page.Elements("input") {
		switch {
		case input["name"] != "leave_out":
		case input.Has("checked"):
			boxes = append(boxes, "-"+input["value"])
		default:
			boxes = append(boxes, input["value"])
		}
	}
	if got := strings.Join(boxes, " "); got != want {
		t.Errorf("the page has the members %q, want %q", got, want)
	}
}

func allowWithout(b *rig.Browser, page *rig.Page, members ...string) *rig.Page {
	return b.Post(page.Form("decision").With("decision", "allow").With("leave_out", members...))
}

func TestEachUserConsentsToTheirOwnMembers(t *testing.T) {
	t.Parallel()
	team := startConsentTeam(t, "notes, wiki, payroll")
	c := team.Register(t, rig.JSON{"grant_types": []string{oauth.GrantCode, oauth.GrantRefresh, oauth.GrantExchange}})
	alice, bob := team.SignedIn(t, "alice"), team.SignedIn(t, "bob")

	page := alice.Open(c.AuthorizeURL(team.resource)).WantText("added here later count too")
	wantLeaveOutBoxes(t, page, "notes wiki payroll")
	ofAlice := c.Exchange(allowWithout(alice, page, "wiki").Code(), nil).Tokens()
	team.wantEcho(ofAlice.Access, "notes", "payroll")
	connectPlainly(t, team.Usher, ofAlice.Access).awaitTools("notes_echo", "payroll_echo")
	alice.Account().WantText("Includes: notes, payroll", "Left out: wiki")
	team.SignedIn(t, rig.Admin).Open(team.URL + "/admin/grants").WantText("Left out: wiki")

	page = bob.Open(c.AuthorizeURL(team.resource))
	wantLeaveOutBoxes(t, page, "notes wiki")
	ofBob := c.Exchange(page.Allow("notes_echo").Code(), nil).Tokens()
	if ofBob.Scope != "notes_*" || strings.Contains(page.Body+bob.Account().Body, "payroll") {
		t.Errorf("bob has the scope %q, or is shown payroll", ofBob.Scope)
	}
	team.wantEcho(ofBob.Access, "notes")
	bob.Account().WantText("any tool that you may use on notes")
	bob.Open(team.URL + "/").WantText("one sign-in for notes and wiki.")
	team.Browser(t).Open(team.URL + "/").WantText("one sign-in for several servers.")

	// Asking for the member by name does not bring it back.
	team.wantEcho(c.Refresh(ofAlice.Refresh, url.Values{"scope": {"wiki_* notes_*"}}).Tokens().Access, "notes")
	team.wantEcho(c.Post("/oauth/token", url.Values{
		"grant_type":         {oauth.GrantExchange},
		"subject_token":      {ofAlice.Access},
		"subject_token_type": {oauth.TypeAccess},
		"scope":              {"wiki_echo payroll_echo"},
	}).Tokens().Access, "payroll")

	// Nor does registering anew, as the Go SDK does for a step-up. Only its user can.
	again := team.Register(t, nil)
	page = alice.Open(again.AuthorizeURL(team.resource))
	wantLeaveOutBoxes(t, page, "notes -wiki payroll")
	team.wantEcho(again.Exchange(allowWithout(alice, page).Code(), nil).Tokens().Access, "notes", "wiki", "payroll")

	metadata := rig.Get(t, team.URL+"/.well-known/oauth-protected-resource/all/mcp").Body
	if !strings.Contains(metadata, "notes_echo") || strings.Contains(metadata, "wiki_") {
		t.Errorf("the metadata must name the tools of notes, and not those of wiki: %s", metadata)
	}
}

func TestALaterMemberCountsUnlessItNeedsALinkedAccount(t *testing.T) {
	t.Parallel()
	team := startConsentTeam(t, "notes, wiki")
	c := team.Register(t, rig.JSON{"redirect_uris": []string{"https://app.example/back"}})
	alice := team.SignedIn(t, "alice")
	alice.LinkKey("search", "key-of-alice")
	first := c.Exchange(allowWithout(alice, alice.Open(c.AuthorizeURL(team.resource)), "wiki").Code(), nil).Tokens()

	team.Reload(team.settings("notes, wiki, payroll"))
	remembered := c.Exchange(alice.Open(c.AuthorizeURL(team.resource)).Code(), nil).Tokens()
	team.wantEcho(remembered.Access, "notes", "payroll")

	shownBefore := alice.Open(c.AuthorizeURL(url.Values{"resource": team.resource["resource"], "prompt": {"consent"}}))
	team.Reload(team.settings("notes, wiki, payroll, search"))
	postedAfter := c.Exchange(shownBefore.Allow().Code(), nil).Tokens()
	team.wantEcho(first.Access, "notes", "payroll")
	team.wantEcho(postedAfter.Access, "notes", "payroll")
	alice.Account().WantText("Not allowed yet: search", "also used through the server all")

	session := connectPlainly(t, team.Usher, first.Access)
	session.awaitTools("notes_echo", "payroll_echo", "search_usher_allow_access")
	challenge := session.send("tools/call", rig.JSON{"name": "search_usher_allow_access"}).Want(http.StatusForbidden)
	scope := regexp.MustCompile(`scope="([^"]*)"`).FindStringSubmatch(challenge.Header.Get("WWW-Authenticate"))
	if scope == nil {
		t.Fatalf("the challenge is %v", challenge.Header)
	}
	page := alice.Open(c.AuthorizeURL(url.Values{"resource": team.resource["resource"], "scope": {scope[1]}}))
	wantLeaveOutBoxes(t, page.WantText("search new", "used with your own account there"), "search notes -wiki payroll")
	agreed := c.Exchange(page.Allow().Code(), nil).Tokens()
	team.wantEcho(agreed.Access, "notes", "payroll", "search")
	team.wantEcho(first.Access, "notes", "payroll")

	alice.Unlink("search")
	team.wantEcho(agreed.Access, "notes", "payroll")
}

func TestLinkingFollowsConsentForTheMembersThatAreLeftIn(t *testing.T) {
	t.Parallel()
	team := startConsentTeam(t, "notes, search")
	c := team.Register(t, rig.JSON{"grant_types": []string{oauth.GrantCode, oauth.GrantDevice}})
	alice, bob := team.SignedIn(t, "alice"), team.SignedIn(t, "bob")

	allowWithout(bob, bob.Open(c.AuthorizeURL(team.resource)), "search").Code()
	denial := allowWithout(bob, bob.Open(c.AuthorizeURL(team.resource)), "notes", "search").Callback()
	if denial.Get("error") != oauth.AccessDenied {
		t.Errorf("leaving out every member gives %v", denial)
	}
	code := alice.Open(c.AuthorizeURL(team.resource)).Allow().LinkKey("search", "key-of-alice").Continue().Code()
	team.wantEcho(c.Exchange(code, nil).Tokens().Access, "notes", "search")

	var device oauth.DeviceResponse
	c.Post("/oauth/device/code", team.resource).Want(http.StatusOK).Decode(&device)
	allowWithout(bob, bob.Open(device.CompleteURI), "notes").LinkKey("search", "key-of-bob")
	poll := url.Values{"grant_type": {oauth.GrantDevice}, "device_code": {device.DeviceCode}}
	team.wantEcho(c.Post("/oauth/token", poll).Tokens().Access, "search")
}

func personalTokenOn(page *rig.Page) string {
	return regexp.MustCompile(`usher_pat_[a-z0-9]{60}`).FindString(page.WantText("usher_pat_").Text())
}

func TestMembersOfPersonalTokensAndOfClientsWithAList(t *testing.T) {
	t.Parallel()
	team := startConsentTeam(t, "notes, wiki, payroll, search")
	bob := team.SignedIn(t, "bob")
	bob.LinkKey("search", "key-of-bob")

	page := bob.Open(team.URL + "/account/tokens/new?server=all")
	wantLeaveOutBoxes(t, page, "notes wiki search")
	refused := bob.Post(page.Form("expires").With("leave_out", "notes"))
	wantLeaveOutBoxes(t, refused.WantText("name"), "-notes wiki search")
	team.wantEcho(personalTokenOn(bob.Post(refused.Form("expires").With("name", "job"))), "wiki", "search")

	var added struct{ Token string }
	output := team.Run("grant", "add", "--user", "bob", "--server", "all", "--json").OK()
	if err := json.Unmarshal([]byte(output), &added); err != nil {
		t.Fatal(err)
	}
	team.wantEcho(added.Token, "notes", "wiki", "search")

	bot := team.AddClient(t, "bot", "--grant", "client_credentials", "--grant", "authorization_code",
		"--redirect-uri", rig.Redirect, "--resource", team.URL+"/all/mcp",
		"--resource", team.URL+"/wiki/mcp", "--resource", team.URL+"/search/mcp")
	wantLeaveOutBoxes(t, bob.Open(bot.AuthorizeURL(team.resource)), "wiki search")
	own := url.Values{"grant_type": {oauth.GrantClientCredentials}, "resource": team.resource["resource"]}
	token := bot.Post("/oauth/token", own).Tokens().Access
	team.wantEcho(token, "wiki")
	connectPlainly(t, team.Usher, token).awaitTools("wiki_echo")

	team.Run("client", "set", bot.ID, "--resource", team.URL+"/all/mcp").OK()
	rig.Eventually(t, "the refusal", func() bool {
		return bob.Open(bot.AuthorizeURL(team.resource)).Status == http.StatusForbidden
	})
	rig.Eventually(t, "the reason", func() bool {
		return strings.Contains(team.Run("audit", "--json").OK(), "the client may use no member of the merge all")
	})
}

func TestOnlyTheMemberThatWasAgreedToGetsTheProvidersToken(t *testing.T) {
	t.Parallel()
	backend := rig.NewBackend(t, nil)
	u := rig.New(t, rig.Options{})
	p := live.StartProvider(t, live.ProviderOptions{
		Clients:  []rig.JSON{live.ClientOf(u.URL, "corp")},
		Accounts: map[string]rig.JSON{"kim": {}},
	})
	u.YAML = fmt.Sprintf(`providers:
  corp: {issuer: %q, client_id: usher, client_secret: secret, allow: ["*"]}
servers:
  mail: {backend: %[2]q, forward_token: corp}
  notes: {backend: %[2]q}
  all: {merge: [mail, notes]}
`, p.Issuer, backend.URL)
	u.Restart()

	b, c := u.Browser(t), u.Register(t, nil)
	signIn := b.Open(c.AuthorizeURL(url.Values{"resource": {u.URL + "/all/mcp"}})).Form("provider")
	page := p.SignIn(b, b.Post(signIn.With("provider", "corp")).Header.Get("Location"), "kim")
	code := page.WantText("also gets your access token from corp").Allow().Code()
	session := connectPlainly(t, u, c.Exchange(code, nil).Tokens().Access)
	for member, forwards := range map[string]bool{"mail": true, "notes": false} {
		session.callTool(member+"_echo", rig.JSON{"message": "for " + member})
		received := backend.Received()
		i := slices.IndexFunc(received, func(r rig.Received) bool { return strings.Contains(r.Body, "for "+member) })
		if i < 0 || (received[i].Header.Get("X-Forwarded-Access-Token") != "") != forwards {
			t.Errorf("%s must get the call, and the provider's token: %v", member, forwards)
		}
	}
}

// With -artifacts, go test keeps screenshots of each page.
func TestThePagesOfAMergeInChromium(t *testing.T) {
	t.Parallel()
	tab := browser.New(t)
	u := rig.Start(t, rig.Options{YAML: fmt.Sprintf(`servers:
  everything: {command: %s, sandbox: false}
  files: {command: %s, sandbox: false}
  search: {backend: %[3]q, user_auth: {secret: {header: X-Api-Key}}}
  vault: {backend: %[3]q, require_dpop: true}
  all: {merge: {demo: everything, fs: files, search: search, vault: vault}}
`, newCountedCommand(t, everythingScript, "stdio").YAML, newCountedCommand(t, filesystemScript, t.TempDir()).YAML,
		rig.NewBackend(t, nil).URL)})
	c := u.Register(t, rig.JSON{"client_name": "Editor", "redirect_uris": []string{live.Callback(t)}})
	request := url.Values{"resource": {u.URL + "/all/mcp"}}
	tab.Open(c.AuthorizeURL(request)).SignIn(rig.Admin, rig.Password)
	rig.Eventually(t, "both commands' tools", func() bool { // a busy machine may start one late
		return tab.Open(c.AuthorizeURL(request)).Has(`[value="demo_echo"]`) && tab.Has(`[value="fs_write_file"]`)
	})
	see := func(name string, parts ...string) {
		t.Helper()
		for _, part := range parts {
			if !strings.Contains(tab.Text(), part) {
				t.Errorf("the page %s lacks %q: %s", name, part, tab.Text())
			}
		}
		tab.Inspect(name)
	}

	const filter = `getComputedStyle(document.querySelector(".unless-left-out")).filter`
	before := browser.Run(tab, chromedp.Evaluate[string](filter))
	tab.Do(chromedp.Click(chromedp.CSS(`[name="leave_out"][value="demo"]`)))
	if browser.Run(tab, chromedp.Evaluate[string](filter)) == before {
		t.Error("a member that is left out looks as before")
	}
	see("consent", "Leave out the server files", "used with your own account there", "DPoP")
	tokens := c.Exchange(tab.Allow("fs_write_file").Continue().URL().Query().Get("code"), nil).Tokens()
	scopes := strings.Fields(tokens.Scope)
	if !slices.Contains(scopes, "search_*") || !slices.Contains(scopes, "fs_read_text_file") ||
		strings.Contains(tokens.Scope, "demo_") || strings.Contains(tokens.Scope, "fs_write_file") {
		t.Errorf("the scope is %q", tokens.Scope)
	}

	request.Set("scope", tokens.Scope+" fs_write_file")
	tab.Open(c.AuthorizeURL(request))
	see("step-up", "asks for more", "fs_write_file new")

	// The list may scroll, so the tool that can change things must be named beside the button.
	request.Set("scope", "fs_read_text_file fs_read_multiple_files fs_directory_tree fs_write_file")
	tab.Open(c.AuthorizeURL(request))
	see("four-tools", "1 of the 4 tools can change or destroy things: fs_write_file.")
	tab.Open(u.URL + "/account")
	see("account", "Includes: files, search", "Left out: everything")
	tab.Open(u.URL + "/account/tokens/new?server=all")
	see("token", "Leave out the server search")
}
