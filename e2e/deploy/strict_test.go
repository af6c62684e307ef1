package deploy_test

import (
	"net/url"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

// TestStrictAuthorize has the rows for the authorization request and for refresh tokens.
func TestStrictRegistrationAndDenials(t *testing.T) {
	t.Parallel()
	const token = "a-registration-token"
	u := rig.Start(t, rig.Options{Args: []string{"--demo"}, YAML: `
profile: strict
registration: {token: ` + token + `}
servers: {mcp: {allow: [{who: ["*"], tools: [echo]}]}}`})
	register := func(redirect, authorization string) *rig.Response {
		return rig.PostJSON(t, u.URL+"/oauth/register", rig.JSON{"redirect_uris": []string{redirect}},
			"Authorization", authorization)
	}
	register(rig.Redirect, "").Want(401)
	register("cursor://app.example/callback", "Bearer "+token).WantError(400, "invalid_redirect_uri")
	register("https://app.example.com/callback", "Bearer "+token).Want(201)

	c := u.Register(t, nil, "Authorization", "Bearer "+token)
	equal(t, "error without state",
		u.Browser(t).Approve(c.AuthorizeURL(url.Values{"resource": {u.MCP}, "state": nil}), rig.Admin).
			Callback().Get("error"),
		"invalid_request")
	access := c.Login(url.Values{"resource": {u.MCP}}).Access
	rig.CallTool(t, u.MCP, access, "echo", rig.JSON{"message": "hi"}).Want(200)
	equal(t, "challenge", rig.CallTool(t, u.MCP, access, "whoami", nil).Want(403).Header.Get("WWW-Authenticate"), "")
}
