package doctor

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/client"
	"github.com/usher-mcp/usher/internal/oauth"
)

func TestMistypedURLIsOfferedTheResourceOnTheSameMachine(t *testing.T) {
	t.Parallel()
	for resource, offered := range map[string]bool{
		"http://127.0.0.1:PORT/mcp": true, "http://localhost:PORT/mcp": true, "https://mcp.example.com/mcp": false,
	} {
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if r.URL.Path != oauth.ResourceMetadataPath {
				http.NotFound(w, r)
				return
			}
			_, port, _ := strings.Cut(r.Host, ":")
			_ = json.NewEncoder(w).Encode(map[string]any{
				"resource":              strings.Replace(resource, "PORT", port, 1),
				"authorization_servers": []string{"http://" + r.Host},
			})
		}))
		t.Cleanup(server.Close)
		cfg := client.Config{ServerURL: server.URL, Store: client.FileStore(t.TempDir())}
		report, err := Run(t.Context(), cfg, false)
		if err != nil {
			t.Fatal(err)
		}
		fix := ""
		for _, c := range report.Checks {
			if c.Step == ruleResource.step && c.Status == Fail {
				fix += c.Fix
			}
		}
		if !strings.Contains(fix, "Set resource to") || strings.Contains(fix, `/mcp", use that URL`) != offered {
			t.Errorf("%s: the fix is %q", resource, fix)
		}
	}
}
