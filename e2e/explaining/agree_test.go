package explaining

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

var seed = flag.Uint64("seed", 1, "of the random rules and arguments")

const randomServers = 12

var groupsOf = map[string][]string{"ann": {"eng"}, "bob": {"eng", "temps"}, "cat": nil}

// world is an Usher with random rules, and a token for each caller with every scope that they can get.
type world struct {
	*rig.Usher
	t      *testing.T
	dice   dice
	rules  map[string]rig.JSON // by the server's name
	admin  *rig.Browser
	counts map[string]int // of what has happened
}

// What may come of a call.
const (
	ran     = "ran"
	held    = "held for approval"
	unmet   = "refused for its arguments"
	refused = "refused"

	met = "let through by a condition" // this one has run too, or is held
)

// For random rules, callers and arguments, explain says what the list shows and what becomes of the call.
// Try other rules with -seed.
func TestExplainTheListAndTheCallAgree(t *testing.T) {
	t.Parallel()
	w := &world{t: t, rules: map[string]rig.JSON{}, counts: map[string]int{}}
	w.dice = dice{rand.New(rand.NewPCG(*seed, 0))}
	backend := newFiles(t)
	for i := range randomServers {
		w.rules[fmt.Sprint("s", i)] = w.dice.server(backend.url)
	}
	names := slices.Sorted(maps.Keys(w.rules))
	settings := rig.JSON{"rate_limits": rig.JSON{"enabled": false}, "servers": w.rules}
	w.Usher = rig.Start(t, rig.Options{YAML: rig.Text(t, settings)})
	w.admin = signInAdmin(t, w.Usher)
	for _, server := range names {
		awaitStoredTools(t, w.Usher, server)
	}

	// The machine's maximum scopes leave out some tools.
	flags := []string{"--grant", "client_credentials", "--scope", "mcp:tools:read", "--scope", "write_file"}
	for _, server := range names {
		flags = append(flags, "--resource", w.endpoint(server))
	}
	machine := w.AddClient(t, "ci", flags...)
	browsers := map[string]*rig.Browser{}
	for user, groups := range groupsOf {
		flags := []string{"--email", user + "@example.org"}
		if groups == nil {
			flags = []string{"--email", user + "@example.com"}
		}
		for _, group := range groups {
			flags = append(flags, "--group", group)
		}
		w.AddUser(user, flags...)
		browsers[user] = w.Browser(t)
	}

	for _, server := range names {
		for _, user := range slices.Sorted(maps.Keys(browsers)) {
			trial{w, server, user, w.userToken(browsers[user], user, server)}.run()
		}
		trial{w, server, "client:ci", w.machineToken(machine, server)}.run()
	}
	t.Log(w.counts)
	for _, outcome := range []string{ran, held, unmet, refused, met} {
		if w.counts[outcome] < 5 {
			t.Errorf("only %d calls were %q, which shows too little", w.counts[outcome], outcome)
		}
	}
}

func (w *world) endpoint(server string) string { return w.URL + "/" + server + "/mcp" }

// userToken returns "" if the user is offered nothing.
func (w *world) userToken(b *rig.Browser, user, server string) string {
	client := w.Register(w.t, nil)
	page := b.Open(client.AuthorizeURL(url.Values{"resource": {w.endpoint(server)}, "scope": {"mcp:tools"}}))
	if page.IsSignIn() {
		page = page.SignIn(user, rig.Password)
	}
	if !page.IsConsent() {
		return ""
	}
	return client.Exchange(page.Allow().Code(), nil).Tokens().Access
}

func (w *world) machineToken(client *rig.Client, server string) string {
	reply := client.Post("/oauth/token", url.Values{
		"grant_type": {"client_credentials"}, "resource": {w.endpoint(server)}, "scope": {"mcp:tools:read write_file"},
	})
	if reply.Status == http.StatusBadRequest {
		return ""
	}
	return reply.Tokens().Access
}

// trial is one caller on one server.
type trial struct {
	*world
	server, caller string
	token          string // empty if the caller gets none
}

func (c trial) disagree(format string, args ...any) {
	c.t.Helper()
	rules := rig.Text(c.t, c.rules[c.server])
	c.t.Fatalf("%s: %s\nwith the seed %d, on: %s", c.caller, fmt.Sprintf(format, args...), *seed, rules)
}

// run compares what explain says of each tool with the list, and then with some calls.
func (c trial) run() {
	listed := c.list()
	verdicts := explain(c.t, c.Usher, c.caller, c.server).Tools
	if len(verdicts) != len(fileTools) {
		c.disagree("explain knows %d tools", len(verdicts))
	}
	for _, verdict := range verdicts {
		if verdict.Allowed != slices.Contains(listed, verdict.Tool) {
			c.disagree("the list has %q, but explain says %+v", listed, verdict)
		}
		if c.token == "" {
			continue
		}
		calls := 1
		if verdict.Conditional {
			calls = 5
		}
		for range calls {
			c.compareCall(verdict, c.dice.arguments())
		}
	}
}

// compareCall makes one call. ofTool is what explain has said of its tool, without arguments.
func (c trial) compareCall(ofTool answer, arguments rig.JSON) {
	text := rig.Text(c.t, arguments)
	outcome := c.call(ofTool.Tool, arguments)
	c.counts[outcome]++
	switch {
	case ofTool.Conditional && outcome == unmet:
		outcome = refused
	case outcome != ofTool.predicts():
		c.disagree("the call with %s was %q, but of its tool explain says %+v", text, outcome, ofTool)
	case ofTool.Conditional:
		c.counts[met]++
	}
	if got := c.askPage(ofTool.Tool, text); got != outcome {
		c.disagree("the call of %s with %s was %q, but the page says %q", ofTool.Tool, text, outcome, got)
	}

	// A process is slow to start. So the page is asked about each call, and the command about some.
	if c.dice.IntN(6) > 0 {
		return
	}
	got := explain(c.t, c.Usher, c.caller, c.server, "--tool", ofTool.Tool, "--arguments", text)
	if got.predicts() != outcome {
		c.disagree("the call with %s was %q, but explain says %+v", text, outcome, got)
	}
}

func (a answer) predicts() string {
	switch {
	case !a.Allowed:
		return refused
	case a.NeedsApproval:
		return held
	}
	return ran
}

func (c trial) list() (names []string) {
	if c.token == "" {
		return nil
	}
	reply := rig.Call(c.t, c.endpoint(c.server), c.token, "tools/list", nil).Want(http.StatusOK)
	result, _ := reply.RPC()["result"].(rig.JSON)
	tools, _ := result["tools"].([]any)
	for _, tool := range tools {
		definition, _ := tool.(rig.JSON)
		names = append(names, fmt.Sprint(definition["name"]))
	}
	return names
}

func (c trial) call(tool string, arguments rig.JSON) string {
	body := rig.CallTool(c.t, c.endpoint(c.server), c.token, tool, arguments).Want(http.StatusOK).Body
	switch {
	case strings.Contains(body, `"text":"ran"`):
		return ran
	case strings.Contains(body, "only with certain arguments"):
		return unmet
	case strings.Contains(body, "Unknown tool"):
		return refused
	case strings.Contains(strings.ToLower(body), "approv"): // with a link, unless too many calls wait already
		return held
	}
	c.t.Fatalf("an unexpected reply: %s", body)
	return ""
}

func (c trial) askPage(tool, arguments string) string {
	query := url.Values{"name": {c.server}, "user": {c.caller}, "tool": {tool}, "arguments": {arguments}}
	text := c.admin.Open(c.URL + "/admin/servers/show?" + query.Encode()).Want(http.StatusOK).Text()
	for badge, outcome := range map[string]string{"Yes By": ran, "Needs approval By": held, "No ": refused} {
		if strings.Contains(text, " Check "+badge) {
			return outcome
		}
	}
	return text
}
