package grants

import (
	"fmt"
	"slices"
	"strings"

	"pgregory.net/rapid"

	"github.com/usher-mcp/usher/e2e/rig"
)

var servers = []string{"notes", "wiki", "billing"}

// rights is a set of SERVER/tool. The model uses nothing of the product's policy.
type rights []string

func each(servers, tools []string) (r rights) {
	for _, server := range servers {
		for _, tool := range tools {
			r = append(r, server+"/"+tool)
		}
	}
	return r
}

func (r rights) has(right string) bool { return slices.Contains(r, right) }

func (r rights) on(server string) bool {
	return slices.ContainsFunc(each([]string{server}, tools), r.has)
}

// expand returns what the scopes of a request or a token for these servers cover.
func expand(servers []string, scope string) (r rights) {
	for name := range strings.FieldsSeq(scope) {
		on := servers
		if server, bare, ok := strings.Cut(name, "/"); ok {
			on, name = []string{server}, bare
		}
		if name == "mcp:tools" {
			r = append(r, each(on, tools)...)
		} else {
			r = append(r, each(on, []string{name})...)
		}
	}
	return r
}

// family is what one revocation ends: a grant, or what an actor got by one exchange.
type family struct {
	client  *rig.Client
	parent  *family // of an actor's
	consent rights
	refresh string
	revoked bool
}

func (f *family) alive() bool { return f == nil || !f.revoked && f.parent.alive() }

// widest is the consent, and the exempt tool of each server that it covers.
func (f *family) widest() rights {
	return append(
		each(slices.DeleteFunc(slices.Clone(servers), func(s string) bool { return !f.consent.on(s) }),
			[]string{"status"}),
		f.consent...,
	)
}

type token struct {
	*family
	text   string
	holds  rights
	expiry float64
}

// model is what the user and the operator have said so far.
type model struct {
	*site
	registered, app, agent *rig.Client
	lists                  map[*rig.Client][]string
	allowed                map[string][]string // the tools, by server
	tokens                 []token
	issued                 map[string]int // by kind, over all sequences
}

func (m *model) configure() {
	with := settings{
		"": fmt.Sprintf("rate_limits: {enabled: false}\nregistration: {resources: [%s]}",
			strings.Join(m.lists[m.registered], ", ")),
	}
	for _, server := range servers {
		patterns := m.allowed[server]
		if len(patterns) == len(tools) {
			patterns = []string{"*"}
		}
		with[server] = fmt.Sprintf(`consent_exempt: [status], allow: [{who: ["*"], tools: %s}]`,
			rig.Text(m.t, patterns))
	}
	with["wiki"] += ", exchange_from: [{server: notes, clients: [agent], scopes: [read, write]}]"
	m.reload(with)
}

func (m *model) permits(c *rig.Client, server, tool string) bool {
	return slices.Contains(m.lists[c], server) && slices.Contains(m.allowed[server], tool)
}

// record wants res to be a refusal, or a token of f that holds at most bound, and nothing that is forbidden now.
func (m *model) record(t *rapid.T, kind string, res *rig.Response, f *family, bound rights) (_ token, issued bool) {
	if t.Logf("%s: %d", kind, res.Status); res.Status == 400 {
		return token{}, false
	}
	reply := res.Tokens()
	c := claims(m.t, reply.Access)
	audience := slices.DeleteFunc(slices.Clone(servers), func(s string) bool {
		return !strings.Contains(rig.Text(m.t, c["aud"]), `"`+m.at(s)+`"`)
	})
	scope := c["scope"].(string)
	next := token{f, reply.Access, expand(audience, scope), c["exp"].(float64)}
	if !f.alive() || (c["act"] != nil) != (f.parent != nil) || len(audience) == 0 ||
		len(audience) > 1 && slices.Contains(audience, "billing") {
		t.Fatalf("%s gave %v from %+v", kind, c, f)
	}
	for _, server := range audience {
		if !bound.on(server) || !slices.Contains(m.lists[f.client], server) {
			t.Fatalf("%s gave a token for %s, beyond %v or the list %v", kind, server, bound, m.lists[f.client])
		}
	}
	for _, right := range next.holds {
		server, tool, _ := strings.Cut(right, "/")
		// The gateway applies the rules to mcp:tools at each call, which probe tries.
		deferred := server != "billing" && strings.Contains(scope, "mcp:tools")
		if !bound.has(right) || !deferred && !m.permits(f.client, server, tool) {
			t.Fatalf("%s gave %s, beyond %v or the rules %v", kind, right, bound, m.allowed)
		}
	}
	if reply.Refresh != "" {
		f.refresh = reply.Refresh
	}
	m.issued[kind]++
	m.tokens = append(m.tokens, next)
	return next, true
}

// probe wants the gateway to run a tool if, and only if, the model says so.
func (m *model) probe(t *rapid.T, k token, server, tool string) {
	if want := k.alive() && k.holds.has(server+"/"+tool) &&
		m.permits(k.client, server, tool); m.runs(server, k.text, tool) != want {
		t.Fatalf("%s/%s ran: %v; the token holds %v, alive: %v, list %v, rules %v",
			server, tool, !want, k.holds, k.alive(), m.lists[k.client], m.allowed)
	}
}
