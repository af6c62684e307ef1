package console

import (
	"net/http"
	"testing"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/servers"
	"github.com/usher-mcp/usher/internal/store"
)

func TestAServersPageSaysWhoMayCallATool(t *testing.T) {
	t.Parallel()
	f := newFixture(t, settings)
	files := *f.Config.Policy("files")
	files.Rules = []policy.Rule{
		{Who: []string{"group:platform"}, Tools: []string{"*"}},
		{Who: []string{"user:nobody", "client:app"}, Tools: []string{"list", "re*"}},
	}
	f.healths[filesResource] = &servers.Health{Rules: &files}
	machine := []string{oauth.GrantClientCredentials}
	resources := []string{filesResource}
	f.addUser(store.User{Name: "off", Disabled: true})
	f.addUser(store.User{Name: "corp:left", Provider: "corp", Subject: "left"})
	f.addClient(store.Client{ID: "off", GrantTypes: machine, Resources: resources, Disabled: true})
	f.addClient(store.Client{ID: "web", GrantTypes: []string{oauth.GrantJWTBearer}, Resources: resources})
	f.addClient(store.Client{ID: "other", GrantTypes: machine, Resources: []string{"https://other.example"}})
	f.addClient(store.Client{ID: "narrow", GrantTypes: machine, Resources: resources, MaxScopes: []string{"write"}})

	root := f.signIn("root", true)
	for _, c := range []struct{ caller, tool, answer string }{
		{"pat", "write", "Yes</span> By rule 1: pat matches group:platform, and write matches *."},
		{"pat", "unlisted", "The server lists no tool of this name."},
		{"bob", "read", "No</span> No rule gives bob the tool read."},
		{"eve", "read", `No</span> There is no user "eve".`},
		{"off", "read", "No</span> The user is disabled."},
		{"corp:left", "read", "No</span> The allow list of the provider corp"},
		{"client:app", "read", "Yes</span> By rule 2: client:app matches client:app, and read matches re*."},
		{"client:app", "write", "No</span> No rule gives"},
		{"client:none", "read", `No</span> There is no client "none".`},
		{"client:off", "read", "No</span> The client is disabled."},
		{"client:web", "read", "No</span> The client lacks the grant type client_credentials"},
		{"client:other", "read", "No</span> This server is not among those"},
		{"client:narrow", "read", "maximum scopes do not cover this tool."},
	} {
		target := "/admin/servers/show?name=files&user=" + c.caller + "&tool=" + c.tool
		wantPage(t, target, root.get(target), http.StatusOK, c.answer)
	}
}

func TestAServersPageExplainsConditionsApprovalsAndLimits(t *testing.T) {
	t.Parallel()
	f := newFixture(t, settings)
	files := *f.Config.Policy("files")
	public := policy.Condition{Values: []policy.Value{{Type: policy.TextType, Text: "/public/*"}}}
	files.Rules = []policy.Rule{
		{Who: []string{"*"}, Tools: []string{"read"}, Arguments: map[string]policy.Condition{"path": public}},
		{Who: []string{"group:platform"}, Tools: []string{"*", "!wipe"}, Prompts: []string{"review_*"}},
	}
	files.Approvals = []policy.Approval{{Tools: []string{"write"}, By: []string{"user:root"}}}
	files.Limits = []policy.Limit{{Tools: []string{"read"}, Rate: 2, Burst: 5}}
	f.healths[filesResource] = &servers.Health{Rules: &files}

	root := f.signIn("root", true)
	for query, answer := range map[string]string{
		"":                    `Only where path is text that matches "/public/*".`,
		"user=bob&tool=read":  "Only with conditions</span> By rule 1: bob matches *, and read matches read, where",
		"user=pat&tool=read":  "By rule 2: pat matches group:platform, and read matches *. <small>Limited to 5 calls",
		"user=pat&tool=write": "Each call must be approved by user:root.",
		"user=pat":            "What the rules give pat",
		"user=bob":            "only with conditions</span>",
		"user=off":            `There is no user "off".`,
		"tool=read":           `"!wipe" matches no tool, so it excludes nothing`,

		`user=bob&tool=read&arguments={"path":"/public/a"}`: "Yes</span> By rule 1",
		`user=bob&tool=read&arguments={"path":"/etc"}`:      `No</span> Rule 1: the argument "path" must be`,
		`user=bob&tool=read&arguments={`:                    "Not checked</span> The arguments must be one JSON object",
		`user=bob&arguments={}`:                             "Not checked</span> Arguments belong to a tool",
	} {
		wantPage(t, query, root.get("/admin/servers/show?name=files&"+query), http.StatusOK, answer)
	}
}
