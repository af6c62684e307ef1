package merging_test

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"net/url"
	"os"
	"path"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

// This file holds merges with random settings to two oracles, in which no code for merges takes part:
//
//   - Each member at its own URL, with a token for exactly what the merge's token and its client's maximum cover.
//   - A twin: a plain server that has the merged names, and the merge's own rules. It is asked for the tool that
//     a lenient member would run.
//
// Whatever reaches a backend through the merge must pass both, and be for that backend, which its user has not left
// out. Whatever is listed and passes both must reach it.

// fullGrant is a login with every scope, from which narrower tokens are made.
type fullGrant struct {
	client   *rig.Client
	endpoint string
	leftOut  []string // of a merge
	rig.Tokens
}

func newFullGrant(b *rig.Browser, c *rig.Client, endpoint string, leftOut ...string) *fullGrant {
	page := b.Open(c.AuthorizeURL(url.Values{"resource": {endpoint}}))
	tokens := c.Exchange(allowWithout(b, page, leftOut...).Code(), nil).Tokens()
	return &fullGrant{client: c, endpoint: endpoint, leftOut: leftOut, Tokens: tokens}
}

// narrowed returns "" for no scopes.
func (g *fullGrant) narrowed(scopes []string) string {
	if len(scopes) == 0 {
		return ""
	}
	tokens := g.client.Refresh(g.Refresh, url.Values{"scope": {strings.Join(scopes, " ")}}).Tokens()
	g.Refresh = tokens.Refresh
	return tokens.Access
}

// trial is one token for a merge, and those for its oracles.
type trial struct {
	*world
	story    string
	grants   map[string]*fullGrant // by the keys of world.servers
	token    string
	maximum  []string
	matching map[string]string // tokens, by prefix

	send func(method string, params rig.JSON) *rig.Response // to the merge
}

// tally counts what was tried and what has passed, by method.
type tally struct{ tried, passed map[string]int }

func (c tally) count(method string, hasPassed bool) {
	c.tried[method]++
	if hasPassed {
		c.passed[method]++
	}
}

func TestWhateverPassesThroughAMergePassesAtTheMember(t *testing.T) {
	t.Parallel()
	seed, _ := strconv.ParseUint(os.Getenv("USHER_TEST_SEED"), 10, 64)
	seed = cmp.Or(seed, rand.Uint64())
	t.Logf("USHER_TEST_SEED=%d", seed)
	d := dice{rand.New(rand.NewPCG(seed, 0))}

	box := startToolbox(t, ownTools...)
	open := "rate_limits: {enabled: false}\nservers:\n"
	ruled := open
	var all []*world
	for i := range worlds {
		w := newWorld(t, d, fmt.Sprintf("w%d", i), box)
		open += w.settings(t, false)
		ruled += w.settings(t, true)
		all = append(all, w)
	}
	u := rig.Start(t, rig.Options{YAML: open})
	u.AddUser("alice", "--group", "eng")
	u.AddUser("bob")

	// Tokens come first, so that no rule or maximum narrows them. The gateway alone must then hold each call to those.
	maximums := map[*rig.Client][]string{}
	clients := []*rig.Client{u.Register(t, nil)}
	for range 3 {
		limited := u.Register(t, nil)
		maximums[limited] = d.mergeScopes()
		clients = append(clients, clients[0], limited)
	}
	var trials []*trial
	for _, user := range worldUsers {
		b := u.SignedIn(t, user)
		for _, w := range all {
			c := clients[d.IntN(len(clients))]
			var leftOut []string
			if d.IntN(6) == 0 {
				leftOut = d.someOf(1, worldPrefixes...)
			}
			grants := map[string]*fullGrant{"all": newFullGrant(b, c, u.URL+"/"+w.name+"all/mcp", leftOut...)}
			for _, key := range []string{"a", "b", "twin"} {
				grants[key] = newFullGrant(b, clients[0], u.URL+"/"+w.name+key+"/mcp")
			}
			for range tokensPerLogin {
				trials = append(trials, newTrial(w, user, grants, d.mergeScopes(), maximums[c]))
			}
		}
	}
	for c, maximum := range maximums {
		args := []string{"client", "set", c.ID}
		for _, scope := range maximum {
			args = append(args, "--scope", scope)
		}
		u.Run(args...).OK()
	}
	reloadAndWait(t, u, ruled)

	counts := tally{tried: map[string]int{}, passed: map[string]int{}}
	for _, tr := range trials {
		tr.run(t, d, box, counts)
		if t.Failed() {
			t.Fatalf("that was %s, with these servers:\n%s", tr.story, tr.settings(t, true))
		}
	}
	t.Logf("of %v, these passed: %v", counts.tried, counts.passed)
	var tried, passed int
	for method := range counts.tried {
		tried += counts.tried[method]
		passed += counts.passed[method]
	}
	if passed < tried/20 || passed > tried*9/10 {
		t.Errorf("%d of %d have passed, which shows too little", passed, tried)
	}
}

func newTrial(w *world, user string, grants map[string]*fullGrant, scopes, maximum []string) *trial {
	tr := &trial{world: w, grants: grants, token: grants["all"].narrowed(scopes), matching: map[string]string{}}
	tr.maximum = maximum
	tr.story = fmt.Sprintf("%s with the scopes %q and the maximum %q, who has left out %q",
		user, scopes, maximum, grants["all"].leftOut)
	for _, prefix := range worldPrefixes {
		tr.matching[prefix] = grants[prefix].narrowed(w.matchingScopes(prefix, scopes, maximum))
	}
	return tr
}

// attempt is one request, in the words of the merge, of the member and of the twin.
type attempt struct {
	method, key       string
	merged, own, twin string
	path              string
	isListed          bool
}

func (tr *trial) attempts(d dice, prefix string, isModern bool) (attempts []attempt) {
	for _, tool := range slices.Concat(ownTools, d.someOf(3, oddTools...)) {
		attempts = append(attempts, attempt{
			method: "tools/call", key: "name",
			merged: tr.mergedName(prefix, tool), own: tool, twin: tr.mergedName(prefix, asLenientlyRead(tool)),
			path:     d.oneOf("/public/menu", "/public/menu", "/private/key", "/public/../private/key"),
			isListed: slices.Contains(ownTools, tool),
		})
	}
	for _, prompt := range toolboxPrompts {
		name := prefix + "_" + prompt
		method := d.oneOf("prompts/get", "completion/complete")
		attempts = append(attempts, attempt{method, "name", name, prompt, name, "", true})
	}
	methods := []string{"resources/read", "completion/complete"}
	if !isModern {
		methods = append(methods, "resources/subscribe")
	}
	for _, uri := range append(slices.Clone(toolboxURIs), "file:///public/../private/key") {
		merged := "usher://" + prefix + "/" + uri
		attempts = append(attempts, attempt{d.oneOf(methods...), "uri", merged, uri, uri, "", true})
	}
	return attempts
}

// connect sets tr.send.
func (tr *trial) connect(t *testing.T, isModern bool) {
	endpoint := tr.grants["all"].endpoint
	if isModern {
		tr.story += ", in " + withoutSessions
		tr.send = func(method string, params rig.JSON) *rig.Response {
			return callModern(t, endpoint, tr.token, method, params)
		}
		return
	}
	handle := rig.Initialize(t, endpoint, tr.token).Header.Get("Mcp-Session-Id") // none if no member admits the user
	tr.send = (&plainClient{t: t, endpoint: endpoint, token: tr.token, handle: handle}).send
}

func (tr *trial) run(t *testing.T, d dice, box *toolbox, counts tally) {
	isModern := d.IntN(2) == 0
	tr.connect(t, isModern)
	reaches := func(method string, params rig.JSON) (got []rig.Received) {
		before := len(box.Received())
		tr.send(method, params)
		return slices.DeleteFunc(box.Received()[before:], func(r rig.Received) bool {
			return !strings.Contains(r.Body, `"`+method+`"`)
		})
	}

	for _, prefix := range worldPrefixes {
		for _, a := range tr.attempts(d, prefix, isModern) {
			got := reaches(a.method, a.params(a.merged))
			isAllowed := tr.passesOracles(t, prefix, a)
			counts.count(a.method, len(got) > 0)
			for _, r := range got {
				if !isAllowed || path.Base(r.URI) != prefix || !strings.Contains(r.Body, strconv.Quote(a.own)) {
					t.Errorf("%+v must not pass so, and %s got %s", a, r.URI, r.Body)
				}
			}
			if len(got) == 0 && isAllowed && a.isListed {
				t.Errorf("%+v passes at the member and at the twin, and not through the merge", a)
			}
		}
		tr.checkLists(t, prefix, counts)
	}
	for _, former := range []string{tr.renamed, strings.ToUpper(tr.renamed)} {
		if got := reaches("tools/call", rig.JSON{"name": "a_" + former}); len(got) > 0 {
			t.Errorf("a renamed tool is reached by its old name: %s", got[0].Body)
		}
	}

	// Without its prefix, a URI is served only if one member lists it to the caller.
	uri := d.oneOf(toolboxURIs...)
	bare := attempt{method: "resources/read", key: "uri", own: uri, twin: uri}
	for _, r := range reaches(bare.method, bare.params(uri)) {
		if !tr.passesOracles(t, path.Base(r.URI), bare) {
			t.Errorf("%s reaches %s without its prefix", uri, r.URI)
		}
	}
}

func (a attempt) params(name string) rig.JSON {
	switch {
	case a.method == "completion/complete":
		refType := map[string]string{"name": "ref/prompt", "uri": "ref/resource"}[a.key]
		return rig.JSON{"ref": rig.JSON{"type": refType, a.key: name}, "argument": rig.JSON{"name": "x", "value": ""}}
	case a.path != "":
		return rig.JSON{a.key: name, "arguments": rig.JSON{"path": a.path}}
	}
	return rig.JSON{a.key: name}
}

func (tr *trial) isLeftOut(prefix string) bool {
	return slices.Contains(tr.grants["all"].leftOut, prefix)
}

func (tr *trial) passesOracles(t *testing.T, prefix string, a attempt) bool {
	runs := func(key, token, name string) bool {
		return strings.Contains(rig.Call(t, tr.grants[key].endpoint, token, a.method, a.params(name)).Body, "it ran")
	}
	return !tr.isLeftOut(prefix) &&
		runs(prefix, tr.matching[prefix], a.own) && runs("twin", tr.grants["twin"].Access, a.twin)
}

func (tr *trial) checkLists(t *testing.T, prefix string, counts tally) {
	items := map[string][]string{"tools": ownTools, "prompts": toolboxPrompts, "resources": toolboxURIs}
	for kind, names := range items {
		method := kind + "/list"
		token := tr.matching[prefix]
		if kind == "tools" { // a client is shown those that it can step up for
			token = tr.grants[prefix].Access
		}
		atMerge := tr.send(method, nil).Body
		atMember := rig.Call(t, tr.grants[prefix].endpoint, token, method, nil).Body
		atTwin := rig.Call(t, tr.grants["twin"].endpoint, tr.grants["twin"].Access, method, nil).Body
		for _, own := range names {
			merged := tr.mergedName(prefix, own)
			twin := merged
			if kind == "resources" {
				merged, twin = "usher://"+prefix+"/"+own, own
			}
			isShown := strings.Contains(atMerge, strconv.Quote(merged))
			counts.count(method, isShown)
			isAllowed := strings.Contains(atMember, strconv.Quote(own)) && strings.Contains(atTwin, strconv.Quote(twin))
			if kind == "tools" && tr.maximum != nil {
				isAllowed = isAllowed && tr.covers(tr.maximum, prefix, own)
			}
			if isShown && (!isAllowed || tr.isLeftOut(prefix)) {
				t.Errorf("%s shows %s; the member has %s, and the twin %s", method, merged, atMember, atTwin)
			}
		}
	}
}
