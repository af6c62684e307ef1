package agents

import (
	"fmt"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/oauth"
)

func TestIdentityAssertionsFollowAReload(t *testing.T) {
	t.Parallel()
	p := newIssuer(t)
	backend := toolBackend(t)
	settings := func(trusted bool) string {
		return fmt.Sprintf(`providers:
  corp: {issuer: %q, client_id: usher, client_secret: s, allow: ["*"], identity_assertions: %t}
servers:
  app: {backend: %q, path: /app/mcp}
`, p.URL, trusted, backend.URL)
	}
	s := start(t, settings(false))
	agent := s.AddClient(t, "agent", "--grant", "jwt_bearer", "--resource", s.at("app"))
	present := func() *rig.Response {
		ann := rig.JSON{"sub": "ann", "client_id": "agent", "resource": s.at("app")}
		return s.token(t, agent, nil, asserting(p.jwt(t, identityGrantTyp, s.URL, ann)))
	}
	reload := func(trusted bool) {
		s.Reload(settings(trusted))
		rig.Eventually(t, "the metadata to follow", func() bool {
			metadata := rig.Get(t, s.URL+"/.well-known/oauth-authorization-server").Body
			return strings.Contains(metadata, oauth.GrantJWTBearer) == trusted &&
				strings.Contains(metadata, oauth.ProfileIdentityGrant) == trusted
		})
	}

	present().WantError(400, "unsupported_grant_type")
	reload(true)
	opens(t, s.at("app"), present().Tokens().Access, "read", "write")
	reload(false)
	present().WantError(400, "unsupported_grant_type")
}
