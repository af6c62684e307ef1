package agents

import (
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"net/url"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/testenv"
)

// The second process has the first one's URL, as a replica behind a balancer does.
func TestWhatIsSpentOnOneReplicaIsSpentOnAll(t *testing.T) {
	t.Parallel()
	p, k := newIssuer(t), newKey(t)
	o := rig.Options{
		Database: testenv.Postgres(t).NewDatabase(t),
		Env: []string{
			"USHER_MASTER_KEY=" + base64.StdEncoding.EncodeToString([]byte(rand.Text() + rand.Text())[:32]),
		},
		YAML: fmt.Sprintf(
			`providers: {corp: {issuer: %q, client_id: usher, client_secret: s, allow: ["*"], `+
				`identity_assertions: true}}`,
			p.URL,
		),
	}
	first := rig.Start(t, o)
	o.Args = []string{"--url", first.URL}
	second := rig.Start(t, o)
	c := first.AddClient(t, "agent", "--grant", "client_credentials", "--grant", "jwt_bearer", "--resource", first.MCP)
	post := func(u *rig.Usher, form url.Values, proof string) *rig.Response {
		return u.Client(t, c.ID, c.Secret).Post("/oauth/token", form, "DPoP", proof)
	}

	endpoint := first.URL + "/oauth/token"
	nonce := post(first, machine(first.MCP), k.proof(t, endpoint, "", "", nil)).
		WantError(400, "use_dpop_nonce").Header.Get("DPoP-Nonce")
	proof := k.proof(t, endpoint, "", nonce, nil)
	token := post(second, machine(first.MCP), proof).Tokens().Access
	refused(t, post(first, machine(first.MCP), proof), 400, "invalid_dpop_proof", "used before")

	grant := asserting(p.jwt(t, identityGrantTyp, first.URL, rig.JSON{
		"sub":       "ann",
		"client_id": c.ID,
		"resource":  first.MCP,
	}))
	post(first, grant, "").Tokens()
	refused(t, post(second, grant, ""), 400, "invalid_grant", "used before")

	// The exception, which the manual states: each gateway remembers by itself.
	proof = k.proof(t, first.MCP, token, nonce, nil)
	for _, u := range []*rig.Usher{first, second} {
		ping(t, u.MCP, token, proof).Want(200)
		refused(t, ping(t, u.MCP, token, proof), 401, "invalid_dpop_proof", "used before")
	}
}
