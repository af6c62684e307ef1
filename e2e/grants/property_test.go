package grants

import (
	"flag"
	"net/url"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/oauth"
)

// limitSequences sets defaults that take about ten seconds. The command line can ask for more.
func limitSequences() {
	for name, value := range map[string]string{"rapid.checks": "20", "rapid.steps": "50", "rapid.nofailfile": "true"} {
		if err := flag.Set(name, value); err != nil {
			panic(err)
		}
	}
}

func TestNoTokenHoldsMoreThanItShould(t *testing.T) {
	t.Parallel()
	m := &model{site: newSite(t, settings{"": "rate_limits: {enabled: false}"}), issued: map[string]int{}}
	m.registered, m.app, m.agent = m.public(), m.confidential("app", servers...), m.confidential("agent", "wiki")
	m.lists = map[*rig.Client][]string{m.app: servers, m.agent: {"wiki"}}
	rapid.Check(t, func(t *rapid.T) {
		m.tokens, m.lists[m.registered], m.allowed = nil, servers, map[string][]string{
			"notes":   tools,
			"wiki":    tools,
			"billing": tools,
		}
		m.configure()
		m.setList(m.app, servers)
		t.Repeat(map[string]func(*rapid.T){
			"authorize": m.authorize,
			"refresh":   m.refresh,
			"exchange":  m.exchange,
			"widen":     m.widen,
			"delegate":  m.delegate,
			"take":      m.take,
			"": func(t *rapid.T) {
				if len(m.tokens) > 0 {
					m.probe(t, m.token(t), one(t, servers[:2]), one(t, tools))
				}
			},
		})
		for _, k := range m.tokens {
			if server, tool, _ := strings.Cut(k.holds[0], "/"); server != "billing" {
				m.probe(t, k, server, tool)
			}
		}
	})
	if t.Log(m.issued); len(m.issued) < 5 {
		t.Errorf("some way of getting a token never worked: %v", m.issued)
	}
}

func one[T any](t *rapid.T, of []T) T { return of[rapid.IntRange(0, len(of)-1).Draw(t, "index")] }

func some(t *rapid.T, of []string, least, most int) []string {
	return rapid.SliceOfNDistinct(rapid.SampledFrom(of), least, most, rapid.ID).Draw(t, "some")
}

// token prefers the latest, so that exchanges form chains.
func (m *model) token(t *rapid.T) token {
	if len(m.tokens) == 0 {
		t.Skip("no token yet")
	}
	return m.tokens[len(m.tokens)-1-rapid.IntRange(0, len(m.tokens)-1).Draw(t, "age")]
}

var scopes = append(slices.Clone(tools), "mcp:tools")

func (m *model) request(t *rapid.T) url.Values {
	return m.ask(strings.Join(some(t, scopes, 0, 2), " "), some(t, servers, 0, 1)...)
}

func (m *model) authorize(t *rapid.T) {
	on, scope := some(t, servers, 1, 2), strings.Join(some(t, scopes, 1, 4), " ")
	f, params := &family{client: one(t, []*rig.Client{m.registered, m.app}), consent: expand(on, scope)},
		m.ask(scope, on...)
	params.Set("prompt", "consent")
	page := m.open(f.client.AuthorizeURL(params))
	if !page.IsConsent() {
		return
	}
	offered := page.Form("decision").Values["scope"]
	ticked := offered
	if len(offered) > 1 && rapid.Bool().Draw(t, "untick") {
		ticked = some(t, offered, 1, len(offered)-1)
		// A server whose boxes all stay ticked keeps what was asked for.
		f.consent = slices.DeleteFunc(f.consent, func(right string) bool {
			server, _, _ := strings.Cut(right, "/")
			chosen := expand(on, strings.Join(ticked, " "))
			return !chosen.has(right) &&
				slices.DeleteFunc(expand(on, strings.Join(offered, " ")), chosen.has).on(server)
		})
	}
	m.record(t, "authorize",
		f.client.Exchange(page.Allow(ticked...).Code(), m.ask("", some(t, on, 0, 1)...)), f, f.consent)
}

func (m *model) refresh(t *rapid.T) {
	k := m.token(t)
	m.record(t, "refresh", k.client.Refresh(k.refresh, m.request(t)), k.family, k.consent)
}

func (m *model) widen(t *rapid.T) {
	k := m.token(t)
	m.record(t, "widen", exchange(k.client, oauth.TypeRefresh, k.refresh, m.request(t)), k.family, k.widest())
}

func (m *model) exchange(t *rapid.T) {
	k := m.token(t)
	bound := k.holds
	if k.client == m.app {
		bound = k.widest()
	}
	m.trade(t, "exchange", k, k.family, m.request(t), bound)
}

func (m *model) delegate(t *rapid.T) {
	k, bound := m.token(t), rights(nil)
	if k.client == m.agent {
		t.Skip("that is an exchange")
	} else if k.holds.on("notes") && slices.Contains(m.lists[k.client], "notes") {
		bound = rights{"wiki/read", "wiki/write"}
	}
	params := m.ask(strings.Join(some(t, scopes, 0, 1), " "), one(t, []string{"wiki", "wiki", "notes", "billing"}))
	m.trade(t, "delegate", k, &family{client: m.agent, parent: k.family}, params, bound)
}

func (m *model) trade(t *rapid.T, kind string, k token, f *family, params url.Values, bound rights) {
	if next, ok := m.record(t, kind, exchange(f.client, oauth.TypeAccess, k.text, params), f, bound); ok &&
		next.expiry > k.expiry {
		t.Fatalf("%s gave a token that outlives its subject", kind)
	}
}

// take revokes, or changes a server's rules or a client's list.
func (m *model) take(t *rapid.T) {
	k := m.token(t)
	switch one(t, []string{"revoke", "rules", "shared list", "revoke", "rules", "own list"}) {
	case "revoke":
		k.client.Revoke(k.text).Want(200)
		k.revoked = true
	case "rules":
		m.allowed[one(t, servers)] = some(t, tools, 1, len(tools))
		m.configure()
	case "shared list":
		m.lists[m.registered] = some(t, servers, 1, len(servers))
		m.configure()
	default:
		m.setList(m.app, some(t, servers, 1, len(servers)))
	}
}

func (m *model) setList(c *rig.Client, list []string) {
	if !slices.Equal(m.lists[c], list) {
		m.lists[c] = list
		m.set(c, m.resourceFlags(list...)...)
	}
}
