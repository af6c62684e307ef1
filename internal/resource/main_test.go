package resource

import (
	"net/http"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/policy"
)

const (
	issuerURL = "https://issuer.example"
	serverURL = "https://example.com/mcp"
)

// teamRules give admin everything, reader a part of each kind, and runner one tool. Nobody else has a rule.
var teamRules = []policy.Rule{
	{Who: []string{"user:admin"}, Tools: []string{"*"}, Prompts: []string{"*"}, Resources: []string{"*"}},
	{
		Who:       []string{"user:reader"},
		Tools:     []string{"read_*", "write_note", "!read_secret"},
		Prompts:   []string{"greet"},
		Resources: []string{"file:///public/*"},
	},
	{Who: []string{"user:runner"}, Tools: []string{"run"}},
}

// protect returns a resource with teamRules, after change has had its say.
func protect(t testing.TB, change func(*Config)) *Protected {
	t.Helper()
	c := Config{
		Issuer: issuerURL,
		Server: &policy.Server{
			Resource:      serverURL,
			DefaultScopes: policy.DefaultScopes,
			Rules:         teamRules,
			Catalog: policy.NewCatalog([]policy.Tool{
				{Name: "read_file", ReadOnly: true},
				{Name: "read_secret", ReadOnly: true},
				{Name: "write_note"},
				{Name: "run"},
			}),
		},
	}
	if change != nil {
		change(&c)
	}
	p, err := New(c)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func explicitDenials(c *Config) { c.ExplicitDenials = true }
func hideUnscoped(c *Config)    { c.HideUnscoped = true }
func noRules(c *Config)         { c.Server.Rules = nil }

const everyScope = "mcp:tools mcp:prompts mcp:resources"

// user returns a caller whose token has scope, and whose client has these maximum scopes.
func user(name, scope string, maxScopes ...string) *Caller {
	return &Caller{Who: policy.Who{User: name}, Subject: name, Scopes: strings.Fields(scope), MaxScopes: maxScopes}
}

func revisionHeader(modern bool) http.Header {
	if modern {
		return http.Header{mcpwire.HeaderVersion: {mcpwire.Modern}}
	}
	return nil
}
