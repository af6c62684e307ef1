package rulecheck

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/store"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func listed(name string, readOnly bool, properties string) policy.ListedTool {
	return policy.ListedTool{
		Tool:       policy.Tool{Name: name, ReadOnly: readOnly},
		Definition: fmt.Appendf(nil, `{"name":%q,"inputSchema":{"properties":{%s}}}`, name, properties),
	}
}

var tools = []policy.ListedTool{
	listed("read_file", true, `"path":{},"head":{}`),
	listed("read_media", true, `"path":{}`),
	listed("list_dir", true, `"path":{},"options":{"properties":{"depth":{}}}`),
	listed("write_file", false, `"path":{},"force":{}`),
	listed("delete_file", false, `"path":{}`),
	listed("move", false, `"source":{},"destination":{}`),
	listed("roots", false, ``),
	{Tool: policy.Tool{Name: "search"}, Definition: []byte(`{"name":"search","inputSchema":{"type":"object"}}`)},
}

// newStore returns a store with some local users, some clients, and more users.
func newStore(t *testing.T, more ...store.User) *store.Store {
	t.Helper()
	st, err := store.Open(t.Context(), filepath.Join(t.TempDir(), "usher.db"))
	must(t, err)
	t.Cleanup(func() { must(t, st.Close()) })
	for _, u := range append(more,
		store.User{Name: "alice", Groups: []string{"eng", "staff", "oncall"}, Email: "alice@example.com"},
		store.User{Name: "bob", Groups: []string{"contractors", "eng"}},
		store.User{Name: "ivy", Groups: []string{"interns", "staff", "trainees"}},
		store.User{Name: "gone", Groups: []string{"former"}, Disabled: true},
	) {
		u.ID = u.Name
		must(t, st.AddUser(t.Context(), &u))
	}
	for id, grantType := range map[string]string{"build": oauth.GrantClientCredentials, "web": "authorization_code"} {
		client := &store.Client{ID: id, Source: store.SourceOperator, GrantTypes: []string{grantType}}
		must(t, st.AddClient(t.Context(), client))
	}
	return st
}

// row is a server's settings, and a part of each warning that they should draw, in order.
type row struct {
	settings string
	want     []string
}

func one(settings string, want ...string) row { return row{settings, want} }

// situation is what is known besides a server's settings.
type situation struct {
	top   string // further settings
	kind  string // the key of the server's URL, if it is not backend
	tools []policy.ListedTool
	store *store.Store

	members string // the servers f and u, of which the server is a merge; f has the tools
}

func (s situation) check(t *testing.T, rows ...row) {
	t.Helper()
	file := filepath.Join(t.TempDir(), "usher.yaml")
	for _, r := range rows {
		kind := cmp.Or(s.kind, "backend")
		text := s.top + "\nservers:\n  a: {" + kind + ": 'http://127.0.0.1:1', " + r.settings + "}\n"
		if s.members != "" {
			text = "servers:\n  a: {merge: [f, u], " + r.settings + "}\n" + s.members
		}
		must(t, os.WriteFile(file, []byte(text), 0o600))
		cfg, err := config.Load(config.Overrides{File: file})
		if err != nil {
			t.Errorf("%s: %v", r.settings, err)
			continue
		}
		server := cfg.Policy("a")
		lister, _ := server.Home("f_tool")
		lister.Catalog.SetListed(s.tools)
		var people *People
		if s.store != nil {
			people, err = ReadPeople(t.Context(), s.store, cfg, server)
			must(t, err)
		}
		var got []string
		for _, w := range Check(cfg, server, people) {
			got = append(got, strings.TrimPrefix(w.Setting, "servers.a.")+": "+w.Message)
		}
		agree := len(got) == len(r.want)
		for i := range min(len(got), len(r.want)) {
			agree = agree && policy.Match("*"+strings.ReplaceAll(r.want[i], "…", "*")+"*", got[i])
		}
		if !agree {
			t.Errorf("%s\n got: %q\nwant: %q", r.settings, got, r.want)
		}
	}
}

func allowTools(tools string) string { return "allow: [{who: '*', tools: " + tools + "}]" }

func allowWho(who string) string { return "allow: [{who: " + who + ", tools: '*'}]" }

const example = `allow: [
    {who: ["group:eng", "!group:contractors"], tools: ["*", "!delete_*"]},
    {who: ["*"], tools: ["mcp:tools:read"], arguments: {path: ["/public/*"]}}],
    approve: [{tools: [move], by: ["group:oncall"]}], limits: [{tools: ["search*"], rate: 1, burst: 1}],
    audit_arguments: [path, options.depth]`

func TestFromTheFileAlone(t *testing.T) {
	situation{}.check(t,
		one(example),
		one(allowTools("[typo, '!other']")),
		one(allowWho("'group:typo'")),
		one(allowTools("'read_*, list_*'"), `allow[0].tools: "read_*, list_*" has a comma…["read_*", "list_*"]`),
		one(allowTools("['*', “!a”]"), "allow[0].tools: …curly quotes"),
		one(allowTools("['*',\u00a0'!a']"), `"\u00a0'!a'" does not begin with a plain !`),
		one(allowTools(`['*', '！a', '\!b']`), "so it excludes nothing", "so it excludes nothing"),
		one(allowTools("['mcp:tools:raed']"), `did you mean "mcp:tools:read"?`),
		one(allowTools("['tool:move']"), `did you mean "move"?`),
		one(allowTools("['mcp:prompts']"), "give those under prompts"),
		one(allowWho("'group:a, group:b'"), `allow[0].who: …["group:a", "group:b"]`),
		one(allowWho("'group:cn=eng,ou=groups'")),
		one("allow: [{who: '*', prompts: 'a,b', resources: ['x:/a,b', 'x:/a/*, x:/b']}]", ".prompts", ".resources"),
		one("allow: [{who: '*', tools: a, arguments: {p: '/a/*, /b/*', q: 'Dear *, hello'}}]", "arguments.p: …comma"),
		one("allow: [{who: '*', tools: a, arguments: {p: [“/a/*”]}}]", "arguments.p: …curly quotes"),
		one("scopes: {edit: 'a, b'}, consent_exempt: 'a,b'", "scopes.edit: …comma", "consent_exempt: …comma"),
		one("scopes: {view: 'mcp:tools:read'}", "scopes.view: …only under allow"),
		one("approve: [{tools: 'a, b', by: self}]", "approve[0].tools: …comma"),
		one("limits: [{tools: 'a, b', rate: 1, burst: 1}]", "limits[0].tools: …comma"),
	)
}

func TestTheReadOnlyToolsOfAServerThatGuardsItselfMustBeNamed(t *testing.T) {
	situation{kind: "resource"}.check(t,
		one(allowTools("'mcp:tools:read'"), "the rule gives no tool"),
		one(allowTools("['*', '!mcp:tools:read']"), "the rule gives no tool"),
	)
	situation{kind: "resource", tools: tools}.check(t, one(allowTools("'mcp:tools:read'")))
}

func TestEmptySchemasForAllToolsDrawNoWarning(t *testing.T) {
	situation{tools: []policy.ListedTool{listed("a", false, ""), listed("b", false, "")}}.check(t,
		one("allow: [{who: '*', tools: '*', arguments: {path: '/a/*'}}], audit_arguments: [path]"),
	)
}

func TestEntriesThatMatchNoTool(t *testing.T) {
	situation{tools: tools}.check(t,
		one(example),
		one(allowTools("[read_flie]"), `allow[0].tools: "read_flie" matches no tool; did you mean "read_file"?`),
		one(allowTools("[Read_File]"), `did you mean "read_file"?`),
		one(allowTools("['raed_*']"), `did you mean "read_*"?`),
		one(allowTools("['*_flie']"), `did you mean "*_file"?`),
		one(allowTools("['read_.*']"), `did you mean "read_*"?`),
		one(allowTools("[delete]"), `did you mean "delete*"?`),
		one(allowTools("['read_* list_*']"), `has a space…["read_*", "list_*"]`),
		one(allowTools("[frobnicate]"), "the server lists read_file, …and 3 more"),
		one(allowTools("['*', '!delte_*']"), `so it excludes nothing; did you mean "!delete_*"?`),
		one(allowTools("['*', '!DELETE_*']")),
		one(allowTools("[read_file, '!read_*']"), `"read_file" matches only tools that this list excludes`),
		one(allowTools("[editng]")+", scopes: {editing: 'write_*'}", `did you mean "editing"?`),
		one(allowTools("[editing]")+", scopes: {editing: 'wirte_*'}", `scopes.editing: "wirte_*" matches no tool`),
		one(allowTools("[search]")+", scopes: {search: 'read_*'}", "it means that tool, and not the scope's tools"),
		one(allowTools("['*', '!search']")+", scopes: {search: 'read_*'}", "it means both"),
		one("approve: [{tools: [mvoe, MOVE], by: self}]", `approve[0].tools: "mvoe"`),
		one("limits: [{tools: ['*', '!MOVE'], rate: 1, burst: 1}]", `limits[0].tools: "!MOVE"…"!move"`),
	)
	situation{tools: tools[3:]}.check(t, one(allowTools("'mcp:tools:read'"), "marks none as read-only"))
}

func TestSelectorsThatMatchNobody(t *testing.T) {
	local := newStore(t)
	situation{tools: tools, store: local}.check(t,
		one(example),
		one(allowWho("['user:alice', 'email:Alice@example.com', 'domain:example.com', 'client:build', '!group:ENG']")),
		one(allowWho("'group:egn'"), `allow[0].who: "group:egn" matches no user; did you mean "group:eng"?`),
		one(allowWho("'user:Alice'"), `did you mean "user:alice"?`),
		one(allowWho("'user:eng'"), `did you mean "group:eng"?`),
		one(allowWho("'user:alice@example.com'"), `did you mean "email:alice@example.com"?`),
		one(allowWho("'domain:exampel.com'"), `did you mean "domain:example.com"?`),
		one(allowWho("'group:marketing'"), "the groups are contractors, eng"),
		one(allowWho("['*', '!group:contractor']"), `so it excludes nobody; did you mean "!group:contractors"?`),
		one(allowWho("'client:biuld'"), `matches no client; did you mean "client:build"?`),
		one(allowWho("['*', '!client:web']"), "not the users who sign in through it"),
		one(allowWho("['group:theirs', 'client:theirs']")+", issuer: 'https://other.example'"),
	)

	const provider = "providers: {corp: {issuer: 'https://corp.example', client_id: a, client_secret: b, allow: '*', " +
		"group_prefix: 'corp:'}}"
	situation{top: provider, store: local}.check(t,
		one(allowWho("['group:corp:sre', 'user:corp:7', 'domain:corp.example', '!group:corp:temps']")),
		one("approve: [{tools: move, by: 'group:corp:sre'}]"),
		one(allowWho("'group:sre'"), "matches no user;"),
	)
	kim := store.User{Name: "corp:7", Provider: "corp", Groups: []string{"corp:sre"}}
	secretive := store.User{Name: "corp:8", Provider: "corp", GroupsUnknown: true}
	situation{top: provider, store: newStore(t, kim, secretive)}.check(t,
		one(allowWho("['group:corp:sre', 'user:corp:7']")),
		one(allowWho("['*', '!group:corp:temps']"), "no user who has signed in so far, so it excludes nobody"),
		one(allowWho("'group:sre'"), `did you mean "group:corp:sre"?`),
	)
}

func TestApprovalsThatNobodyCouldGive(t *testing.T) {
	const onlyAlice = "allow: [{who: 'user:alice', tools: move}, {who: '*', tools: roots}], "
	situation{}.check(t,
		one(onlyAlice+"approve: [{tools: move, by: 'user:alice'}]", "approve[0].by: names only alice"),
		one(onlyAlice+"approve: [{tools: [move, roots], by: 'user:alice'}]"),
		one(onlyAlice+"approve: [{tools: move, by: ['user:alice', self]}]"),
		one(allowWho("'client:build'")+", approve: [{tools: move, by: self}]", "a machine cannot sign in"),
		one(allowWho("'client:build'")+", approve: [{tools: move, by: [self, 'group:sre']}]"),
	)
	situation{tools: tools, store: newStore(t)}.check(t,
		one("approve: [{tools: move, by: 'group:former'}]", "names nobody who can sign in"),
		one("approve: [{tools: move, by: ['group:interns', '!user:ivy']}]", "names nobody who can sign in"),
		one("approve: [{tools: move, by: 'group:oncal'}]", `did you mean "group:oncall"?`, "names nobody"),
		one(onlyAlice+"approve: [{tools: move, by: 'group:oncall'}]", "names only alice"),
		one(onlyAlice+"approve: [{tools: move, by: 'group:eng'}]"),
		one("approve: [{tools: move, by: 'group:eng'}, {tools: 'm*', by: 'group:interns'}]", "entries name move"),
		one("approve: [{tools: move, by: 'group:eng'}, {tools: 'm*', by: 'group:staff'}]"),
	)
}

func TestArgumentsThatToolsDoNotTake(t *testing.T) {
	rule := func(tools, arguments string) string {
		return "{who: '*', tools: " + tools + ", arguments: {" + arguments + "}}"
	}
	allow := func(rules ...string) string { return "allow: [" + strings.Join(rules, ", ") + "]" }
	situation{tools: tools}.check(t,
		one(allow(rule("'read_*'", "paht: a")), `allow[0].arguments.paht: …allows no call; did you mean "path"?`),
		one(allow(rule("write_file", "froce: {absent: true}")), `holds nothing back; did you mean "force"?`),
		one(allow(rule("list_dir", "depth: 1")), `did you mean "options.depth"?`),
		one(allow(rule("move", "path: a")), "they take source, destination"),
		one(allow(rule("'*'", "path: a")), "this is no argument of move, roots, which"),
		one(allow(rule("'*'", "force: {absent: true}"))),
		one(allow(rule("search", "anything: a"))),
		one(allow(rule("'*'", "path: a"), rule("move", "source: a"), "{who: '*', tools: roots}")),
		one(allow(rule("['*', '!move']", "path: a"), "{who: 'group:eng', tools: roots}"), "no argument of roots,"),
	)
	situation{tools: tools[:7]}.check(t, one("audit_arguments: [path, haed]", `audit_arguments: …did you mean "head"?`))
	situation{tools: tools}.check(t, one("audit_arguments: [query]")) // search does not say what it takes
}

func TestConditionsThatAWiderRuleMakesVoid(t *testing.T) {
	// pair is a rule that confines path to /public, and a second one.
	pair := func(who, tools, other string) string {
		return "allow: [{who: " + who + ", tools: " + tools + ", arguments: {path: '/public/*'}}, {" + other + "}]"
	}
	limited := func(own, other string) string {
		const start = "{who: '*', tools: read_file, arguments: {"
		return "allow: [" + start + own + "}}, " + start + other + "}}]"
	}
	const void = "allow[0].arguments: the wider rule 2 (allow[1]) makes the condition on path void; when "
	whateverIsKnown := []row{
		one(pair("'group:eng'", "'read_*'", "who: '*', tools: '*'"), void+"group:eng calls read_"),
		one(pair("'*'", "'mcp:tools:read'", "who: '*', tools: 'mcp:tools'"), void+"anybody calls"),
		one(pair("['group:eng', 'group:staff']", "'read_*'", "who: 'group:eng', tools: '*'"), void+"group:eng calls"),
		one(pair("'*'", "[read_file, write_file]", "who: '*', tools: 'read_*'"), "calls read_file, either"),
		one(pair("'*'", "'read_*'", "who: '*', tools: ['*', '!delete_*']"), void),
		one(pair("'user:ivy'", "read_file", "who: ['*', '!user:bob', '!client:build'], tools: '*'"), void),
		one(pair("'*'", "read_file", "who: '*', tools: 'read_*', arguments: {path: '/*'}"), void),
		one(limited("path: a, head: {max: 5}", "path: a"), "the condition on head void"),
		one(limited("head: {min: 1, max: 5}", "head: {max: 9}"), "the condition on head void"),
		one(limited("head: [1, 2]", "head: {max: 9}"), "the condition on head void"),

		// Alternatives and exceptions.
		one(limited("head: {max: 5}", "head: {min: 1, max: 9}")),
		one(limited("head: {max: 5}", "head: {absent: true}")),
		one(limited("head: {max: 5}", "head: {max: 5}")),
		one(limited("path: '/a/*'", "path: '/b/*'")),
		one(limited("path: '/a/*'", "head: 1")),
		one(pair("'*'", "'read_*'", "who: 'group:eng', tools: '*'")),
		one(pair("'group:eng'", "'read_*'", "who: 'user:alice', tools: '*'")),
		one(pair("'group:oncall'", "'read_*'", "who: ['user:alice', 'user:bob'], tools: '*'")),
		one(pair("'group:eng'", "'read_*'", "who: ['group:eng', '!group:contractors'], tools: '*'")),
		one(pair("'group:contractors'", "'read_*'", "who: ['*', '!group:contractors'], tools: '*'")),
		one(pair("'*'", "'read_*'", "who: '*', tools: read_media")),
		one(pair("'*'", "'read_*'", "who: '*', tools: ['*', '!read_*']")),
		one(pair("'*'", "'*_file'", "who: '*', tools: ['*_file', '!write_file']")),
		one(pair("'group:interns'", "'read_*'", "who: 'group:trainees', tools: '*'")),
	}
	situation{}.check(t, whateverIsKnown...)
	situation{tools: tools, store: newStore(t)}.check(t, append(whateverIsKnown,
		one(pair("'*'", "'read_*'", "who: '*', tools: 'mcp:tools:read'"), "calls read_file, read_media, either"),
		one(pair("'*'", "'*_file'", "who: '*', tools: 'read_*'"), "calls read_file, either"),
		one(pair("'user:bob'", "'read_*'", "who: 'group:eng', tools: '*'"), void+"user:bob (as users and groups"),
		one(pair("'group:interns'", "'read_*'", "who: 'group:staff', tools: '*'"), void+"group:interns (as"),
		one(pair("'group:staff'", "'read_*'", "who: 'group:interns', tools: '*'")),
	)...)
}
