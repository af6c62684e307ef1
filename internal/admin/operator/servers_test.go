package operator

import (
	"testing"

	"github.com/usher-mcp/usher/internal/store"
)

func TestRefusalsAboutServersChangeNothing(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	add := func(url, name string) func() error {
		return func() error { return errorOf(f.AddServer(t.Context(), url, name, false)) }
	}
	remove := func(nameOrURL string) func() error {
		return func() error { return f.RemoveServer(t.Context(), nameOrURL) }
	}
	f.wantRefusals([]refusal{
		{"no URL", add("new.example", ""), "must look like"},
		{"no TLS", add("http://new.example/mcp", ""), "plain http"},
		{"a password in the URL", add("https://a:b@new.example/mcp", ""), "no user name, password"},
		{"a query", add("https://new.example/mcp?a=b", ""), "no query or wildcard"},
		{"a wildcard", add("https://new.example/*", ""), "no query or wildcard"},
		{"a bad name", add("https://new.example/mcp", "a b"), "a server's name has"},
		{"a configured server's name", add("https://new.example/mcp", "files"), "the server files, at"},
		{"a configured server's URL", add("https://MCP.example/files/", "new"), "the server files, at"},
		{"a registered server's name", add("https://new.example/mcp", "billing"), "the server billing, at"},
		{"a registered server's URL", add("https://billing.example/mcp", "new"), "the server billing, at"},
		{"removing a configured server by name", remove("files"), "is in the settings"},
		{"removing a configured server by URL", remove("https://mcp.example/files"), "is in the settings"},
		{"removing no server", remove("none"), `there is no server "none"`},
	})
}

func TestARegisteredServerStartsUnverified(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	for _, c := range []struct{ url, name, record, detail string }{
		{"https://new.example:8443/mcp", "new.example-8443", "_usher-verification.new.example", "added"},
		{"http://[::1]:9/mcp", "1-9", "", "added"},
		{"http://localhost/mcp", "localhost", "", "added"},
		{
			"https://bi11ing.example/mcp", "bi11ing.example", "_usher-verification.bi11ing.example",
			"added; its host looks like billing.example, of the server billing",
		},
	} {
		added, err := f.AddServer(t.Context(), c.url, "", false)
		must(t, err)
		if added.Verified || added.Name != c.name || added.ProofRecord != c.record {
			t.Errorf("%s was added as %+v", c.url, added)
		}
		f.wantDetails(c.detail)
	}
}

func TestAServerThatTheSettingsHideCanStillBeRemoved(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	deployment := store.Deployment{Servers: map[string]string{"billing": "https://mcp.example/billing"}}
	must(t, f.Store.SetDeployment(t.Context(), deployment))
	servers, err := f.Servers(t.Context())
	must(t, err)
	if len(servers) != 2 || servers[1].Warning != "a server in the settings has its name or URL, and is used instead" {
		t.Errorf("the servers are %+v", servers)
	}
	must(t, f.RemoveServer(t.Context(), "billing"))
	if left := f.rows().servers; len(left) > 0 {
		t.Errorf("%+v is still registered", left[0])
	}
}
