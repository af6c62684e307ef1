package linking

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/usher-mcp/usher/e2e/rig"
)

const (
	keyOfAlice = "key-of-alice"
	keyOfBob   = "key-of-bob"
)

// toolsByKey is a backend whose tools differ for each key. It refuses any other key.
type toolsByKey struct {
	*rig.Backend

	mu           sync.Mutex
	tools        map[string]string
	refusesUsher bool // it refuses initialize, which here only Usher's own listing sends

	stallsUsher atomic.Bool // it never answers initialize
}

// startToolsByKey gives alice the read-only tools find and peek, which bob has as writable or not at all.
func startToolsByKey(t *testing.T) *toolsByKey {
	b := &toolsByKey{tools: map[string]string{keyOfAlice: "find! peek! wipe", keyOfBob: "find wipe stats!"}}
	b.Backend = rig.NewBackend(t, b.serve)
	return b
}

// set gives a key its tools. "wipe=text" has that description, "wipe:name" that argument in place of path,
// and one that ends in "!" is read-only.
func (b *toolsByKey) set(key, words string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.tools[key] = words
}

func (b *toolsByKey) setRefusesUsher(refuses bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.refusesUsher = refuses
}

func (b *toolsByKey) serve(w http.ResponseWriter, r *http.Request) {
	var call struct {
		ID     json.RawMessage
		Method string
	}
	_ = json.NewDecoder(r.Body).Decode(&call) // a request without a body has no method
	if call.Method == "initialize" && b.stallsUsher.Load() {
		<-r.Context().Done()
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	words := b.tools[r.Header.Get("X-Api-Key")]
	reply := rig.JSON{"jsonrpc": "2.0", "id": call.ID}
	switch {
	case words == "":
		w.WriteHeader(http.StatusUnauthorized)
		return
	case r.Method != http.MethodPost:
		w.WriteHeader(http.StatusMethodNotAllowed)
		return
	case call.ID == nil:
		w.WriteHeader(http.StatusAccepted)
		return
	case call.Method == "tools/list":
		reply["result"] = rig.JSON{"tools": definitionsOf(words)}
	case call.Method == "tools/call":
		reply["result"] = rig.JSON{"content": []rig.JSON{{"type": "text", "text": "it ran"}}}
	case call.Method == "initialize" && !b.refusesUsher:
		reply["result"] = rig.JSON{"protocolVersion": "2025-11-25", "capabilities": rig.JSON{}}
	default:
		reply["error"] = rig.JSON{"code": -32601, "message": "no such method"}
	}
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(reply)
}

func definitionsOf(words string) (tools []rig.JSON) {
	for word := range strings.FieldsSeq(words) {
		word, readOnly := strings.CutSuffix(word, "!")
		word, description, _ := strings.Cut(word, "=")
		name, argument, hasArgument := strings.Cut(word, ":")
		if !hasArgument {
			argument = "path"
		}
		tools = append(tools, rig.JSON{
			"name":        name,
			"description": description,
			"annotations": rig.JSON{"readOnlyHint": readOnly},
			"inputSchema": rig.JSON{"type": "object", "properties": rig.JSON{argument: rig.JSON{"type": "string"}}},
		})
	}
	return tools
}

// listsFor counts the requests for tools/list that came with a key.
func (b *toolsByKey) listsFor(key string) (count int) {
	for _, r := range b.Received() {
		if r.Header.Get("X-Api-Key") == key && strings.Contains(r.Body, `"tools/list"`) {
			count++
		}
	}
	return count
}

// ownTools is an Usher in front of a toolsByKey, as the server search.
type ownTools struct {
	*rig.Usher
	t       *testing.T
	backend *toolsByKey
}

// startOwnTools adds settings, the members of a YAML map, to those of the server.
func startOwnTools(t *testing.T, settings string) *ownTools {
	backend := startToolsByKey(t)
	const yaml = "servers:\n  search: {path: /mcp, backend: %q, user_auth: {secret: {header: X-Api-Key}}, %s}\n"
	return &ownTools{Usher: startUsher(t, fmt.Sprintf(yaml, backend.URL, settings)), t: t, backend: backend}
}

// linkBoth links alice and bob, each with their key.
func (o *ownTools) linkBoth() *ownTools {
	o.SignedIn(o.t, "alice").LinkKey("search", keyOfAlice)
	o.SignedIn(o.t, "bob").LinkKey("search", keyOfBob)
	return o
}

func (o *ownTools) login(user, scope string) (*rig.Client, rig.Tokens) {
	c := o.Register(o.t, nil)
	c.User = user
	return c, c.Login(url.Values{"scope": {scope}})
}

func (o *ownTools) addClient(flags ...string) *rig.Client {
	usual := []string{"--redirect-uri", "http://127.0.0.1:1/callback", "--resource", o.MCP}
	return o.AddClient(o.t, "app", append(usual, flags...)...)
}

func (o *ownTools) token(user, scope string) string {
	_, tokens := o.login(user, scope)
	return tokens.Access
}

func (o *ownTools) call(token, tool string) *rig.Response {
	return rig.CallTool(o.t, o.MCP, token, tool, rig.JSON{"path": "/public/a"})
}

// wantCalls fails unless exactly these of the backend's tools run for token.
func (o *ownTools) wantCalls(token, want string) {
	o.t.Helper()
	runs := func(tool string) bool { return strings.Contains(o.call(token, tool).Body, "it ran") }
	ran := slices.DeleteFunc([]string{"find", "peek", "wipe", "stats"}, func(tool string) bool { return !runs(tool) })
	if got := strings.Join(ran, " "); got != want {
		o.t.Errorf("%q ran, want %q", got, want)
	}
}

func (o *ownTools) wantList(token, want string) {
	o.t.Helper()
	var reply struct {
		Result struct{ Tools []struct{ Name string } }
	}
	res := rig.Call(o.t, o.MCP, token, "tools/list", nil).Want(http.StatusOK)
	res.Decode(&reply)
	var names []string
	for _, tool := range reply.Result.Tools {
		names = append(names, tool.Name)
	}
	if got := strings.Join(names, " "); got != want {
		o.t.Errorf("the list has %q, want %q: %s", got, want, res.Body)
	}
}

// wantOffer fails unless the consent page has these checkboxes for user.
func (o *ownTools) wantOffer(c *rig.Client, user, scope, want string) *rig.Page {
	o.t.Helper()
	page := o.SignedIn(o.t, user).Open(c.AuthorizeURL(url.Values{"scope": {scope}}))
	if got := strings.Join(page.Form("decision").Values["scope"], " "); got != want {
		o.t.Errorf("%s is offered %q, want %q", user, got, want)
	}
	return page
}

const onlyReading = `allow: [{who: ["*"], tools: ["mcp:tools:read"]}]`

func TestNothingIsListedWithoutALink(t *testing.T) {
	t.Parallel()
	o := startOwnTools(t, `allow: [{who: ["*"], tools: ["mcp:tools:read", "typo"]}]`)
	c := o.Register(t, nil)
	o.wantOffer(c, "alice", "mcp:tools", "mcp:tools")
	wantText(t, o.call(o.token("alice", "mcp:tools"), "find").Body, "/account/link?server=search")
	rig.Get(t, o.URL+"/readyz").Want(http.StatusOK)
	if received := o.backend.Received(); len(received) > 0 {
		t.Errorf("the backend received %+v", received)
	}

	o.linkBoth()
	o.wantOffer(c, "alice", "mcp:tools", "find peek")
	o.wantOffer(c, "bob", "mcp:tools", "stats")
	lacksText(t, rig.Get(t, o.URL+"/.well-known/oauth-protected-resource/mcp").Body, "find", "stats")
	lacksText(t, rig.Ping(t, o.MCP, "").Header.Get("WWW-Authenticate"), "find", "stats")
	for _, r := range o.backend.Received() {
		if r.Header.Get("X-Api-Key") == "" || r.Header.Get("X-Forwarded-User") != "" {
			t.Errorf("a listing had the headers %v", r.Header)
		}
	}
	lacksText(t, o.Log()+o.Run("config", "check").OK(), "cannot list", "matches no tool")
}

func TestRulesGoByEachUsersOwnList(t *testing.T) {
	t.Parallel()
	o := startOwnTools(t, onlyReading)
	alice, bob := o.token("alice", "mcp:tools"), o.token("bob", "mcp:tools")
	o.linkBoth() // after consent, so the first call has to list
	o.wantCalls(alice, "find peek")
	o.wantCalls(bob, "stats")
	o.wantList(alice, "find peek")
	o.wantList(bob, "stats")

	o.backend.set("another-key", "wipe stats!")
	o.SignedIn(t, "alice").LinkKey("search", "another-key")
	o.wantCalls(alice, "stats")
}

func TestTheReadScopeGoesByEachUsersOwnList(t *testing.T) {
	t.Parallel()
	o := startOwnTools(t, "hide_unscoped_tools: true").linkBoth()
	c, alice := o.login("alice", "mcp:tools:read")
	bobsClient := o.addClient("--grant", "authorization_code", "--grant", "refresh_token", "--grant", "token_exchange")
	bobsClient.User = "bob"
	bob := bobsClient.Login(url.Values{"scope": {"mcp:tools:read"}})
	o.wantList(alice.Access, "find peek")
	o.wantList(bob.Access, "stats")
	o.wantCalls(alice.Access, "find peek")
	challenge := o.call(bob.Access, "find").Want(http.StatusForbidden).Header.Get("WWW-Authenticate")
	wantText(t, challenge, `scope="mcp:tools:read find"`)
	o.wantCalls(o.token("bob", "mcp:tools:read find"), "find stats")

	onlyFind := url.Values{"scope": {"find"}}
	o.wantCalls(c.Refresh(alice.Refresh, onlyFind).Tokens().Access, "find")
	bobsClient.Refresh(bob.Refresh, onlyFind).WantError(http.StatusBadRequest, "invalid_scope")
	exchange := url.Values{
		"grant_type":         {"urn:ietf:params:oauth:grant-type:token-exchange"},
		"subject_token_type": {"urn:ietf:params:oauth:token-type:access_token"},
		"subject_token":      {bob.Access},
		"scope":              {"stats"},
	}
	o.wantCalls(bobsClient.Post("/oauth/token", exchange).Tokens().Access, "stats")
	o.SignedIn(t, "alice").Account().WantText("find, peek; any read-only tool")
}

func TestASingleToolSurvivesWithoutAList(t *testing.T) {
	t.Parallel()
	o := startOwnTools(t, onlyReading)
	c, tokens := o.login("alice", "tool:find tool:wipe")
	if tokens.Scope != "tool:find tool:wipe" {
		t.Fatalf("before linking, the scope is %q", tokens.Scope)
	}
	o.linkBoth()
	o.wantCalls(tokens.Access, "find")
	tokens = c.Refresh(tokens.Refresh, nil).Tokens()
	if tokens.Scope != "tool:find" {
		t.Errorf("with her list, the scope is %q", tokens.Scope)
	}

	o.SignedIn(t, "alice").Unlink("search")
	o.Stop()
	o.Restart()
	tokens = c.Refresh(tokens.Refresh, nil).Tokens()
	o.backend.set(keyOfAlice, "find! peek! wipe!")
	o.linkBoth()
	o.wantCalls(tokens.Access, "find wipe")
}

func TestAClientsMaximumGoesByEachUsersOwnList(t *testing.T) {
	t.Parallel()
	o := startOwnTools(t, "").linkBoth()
	c := o.addClient("--scope", "mcp:tools:read")
	o.wantOffer(c, "bob", "find wipe stats", "stats")
	code := o.wantOffer(c, "alice", "find wipe stats", "find").Allow().Code()
	o.wantCalls(c.Exchange(code, nil).Tokens().Access, "find")
}

func TestConditionsApprovalsAndLimitsGoByEachUsersOwnList(t *testing.T) {
	t.Parallel()
	o := startOwnTools(t, `allow: [{who: ["*"], tools: ["*"], arguments: {path: ["/public/*"]}}],
    approve: [{tools: ["*", "!mcp:tools:read"], by: [self]}],
    limits: [{tools: ["mcp:tools:read"], rate: 0.001, burst: 1}]`)
	o.backend.set(keyOfBob, "find peek:paths! stats!")
	o.linkBoth()
	alice, bob := o.token("alice", "mcp:tools"), o.token("bob", "mcp:tools")
	o.wantCalls(alice, "find peek")
	wantText(t, o.call(alice, "find").Body, "rate limit")
	wantText(t, o.call(bob, "find").Body, "needs the user's approval")
	wantText(t, o.call(bob, "peek").Body, "this tool does not take it")
	wantText(t, o.call(bob, "stats").Body, "it ran")
}

func TestWithoutAUsersListCallsFailClosedAndSayWhy(t *testing.T) {
	t.Parallel()
	o := startOwnTools(t, onlyReading)
	alice, bob := o.token("alice", "mcp:tools"), o.token("bob", "mcp:tools")
	o.linkBoth()
	o.wantList(bob, "stats")
	o.backend.setRefusesUsher(true)
	wantText(t, o.call(alice, "find").Body, "Not run", "cannot list your tools")
	wantText(t, rig.Call(t, o.MCP, alice, "tools/list", nil).Body, "cannot list your tools")
	wantText(t, o.Log(), "a user's tools could not be listed")

	o.Stop()
	o.Restart()
	o.wantCalls(bob, "stats") // by his last good list
	o.backend.setRefusesUsher(false)
	rig.Eventually(t, "alice's call", func() bool { return strings.Contains(o.call(alice, "find").Body, "it ran") })
}

func TestASlowListingHoldsUpFewRequests(t *testing.T) {
	t.Parallel()
	o := startOwnTools(t, `allow: [{who: ["*"], tools: ["mcp:tools:read", "wipe", "new"]}]`).linkBoth()
	alice, bob := o.token("alice", "mcp:tools"), o.token("bob", "mcp:tools")
	wantQuick := func(what string, request func()) {
		began := time.Now()
		request()
		if took := time.Since(began); took > 6*time.Second { // the long wait is 8 seconds
			t.Errorf("%s took %v", what, took)
		}
	}

	o.backend.stallsUsher.Store(true)
	before := len(o.backend.Received())
	rig.Eventually(t, "another listing", func() bool {
		wantQuick("a call soon after a listing", func() { wantText(t, o.call(alice, "new").Body, "it ran") })
		isListing := func(r rig.Received) bool { return strings.Contains(r.Body, `"initialize"`) }
		return slices.ContainsFunc(o.backend.Received()[before:], isListing)
	})

	o.Kill()
	o.Restart()
	wantQuick("the first list after a restart", func() { o.wantList(alice, "find peek wipe") })
	wantQuick("the first call of a writable tool", func() { wantText(t, o.call(bob, "wipe").Body, "it ran") })
}

func TestARefusedListingBreaksTheLinkAsACallDoes(t *testing.T) {
	t.Parallel()
	o := startOwnTools(t, onlyReading)
	alice := o.token("alice", "mcp:tools")
	o.linkBoth()
	o.backend.set(keyOfAlice, "")
	for range 15 { // more than the listings that a user may cause at once
		wantText(t, o.call(alice, "find").Body, "/account/link?server=search")
	}
	if received := o.backend.Received(); len(received) != 1 {
		t.Errorf("the backend received %+v", received)
	}
	b := o.SignedIn(t, "alice")
	wantState(t, b, "search", "broken")
	o.backend.set("another-key", "find!")
	b.LinkKey("search", "another-key")
	o.wantCalls(alice, "find")
}

func TestOneUserCausesFewListingsAndCostsAnotherNone(t *testing.T) {
	t.Parallel()
	o := startOwnTools(t, onlyReading+", tool_changes: allow")
	alice, bob := o.token("alice", "mcp:tools"), o.token("bob", "mcp:tools")
	b := o.SignedIn(t, "alice")
	const attempts = 30
	for range attempts { // each new link would have its own listing
		b.LinkKey("search", keyOfAlice)
		o.call(alice, "find")
	}
	if count := o.backend.listsFor(keyOfAlice); count == 0 || count >= attempts {
		t.Errorf("alice caused %d listings", count)
	}
	o.SignedIn(t, "bob").LinkKey("search", keyOfBob)
	for range attempts {
		wantText(t, o.call(bob, "stats").Body, "it ran")
	}
	if count := o.backend.listsFor(keyOfBob); count != 1 {
		t.Errorf("bob's calls caused %d listings", count)
	}
}
