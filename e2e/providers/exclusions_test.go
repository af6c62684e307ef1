package providers

import (
	"fmt"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

// The request to the provider passes through the user's browser, where they can take scopes out of it.
func TestWithholdingAClaimDoesNotEscapeAnExclusion(t *testing.T) {
	t.Parallel()
	p := newImitation(t)
	u := rig.Start(t, rig.Options{YAML: fmt.Sprintf(`
providers:
  corp: {issuer: %q, client_id: usher, client_secret: s, allow: ["*"], scopes: [openid, email, groups]}
servers:
  app:
    backend: %q
    path: /mcp
    allow:
      - {who: ["*"], tools: [other]}
      - {who: ["*", "!group:contractors", "!domain:partner.example"], tools: [echo]}
`, p.URL, rig.NewBackend(t, nil).URL)})
	c := u.Register(t, nil)
	for subject, tt := range map[string]struct {
		granted, email string
		groups         any
		allowed        bool
	}{
		"in-another-group":   {"", "a@example.com", []string{"eng"}, true},
		"in-no-group":        {"openid email groups", "a@example.com", nil, true},
		"a-contractor":       {"", "a@example.com", []string{"contractors"}, false},
		"withholds-groups":   {"openid email", "a@example.com", nil, false},
		"may-withhold-them":  {"", "a@example.com", nil, false},
		"withholds-an-email": {"openid groups", "", []string{"eng"}, false},
	} {
		p.quirks.Store(&quirks{
			claims: rig.JSON{"groups": tt.groups, "email": tt.email, "email_verified": true},
			tokens: rig.JSON{"scope": tt.granted},
		})
		_, first := p.login(t, u, c, subject)
		wantEcho := func(token string) {
			if reply := rig.CallTool(t, u.MCP, token, "echo", nil).RPC(); (reply["result"] != nil) != tt.allowed {
				t.Errorf("%s got %v, want allowed = %v", subject, reply, tt.allowed)
			}
		}
		wantEcho(first.Access)
		wantEcho(c.Refresh(first.Refresh, nil).Tokens().Access)
	}
	if reply := rig.CallTool(t, u.MCP, c.Login(nil).Access, "echo", nil).RPC(); reply["result"] == nil {
		t.Errorf("a local user with no address and no group got %v", reply)
	}
}
