package linking

import (
	"net/http"
	"net/url"
	"testing"

	"github.com/usher-mcp/usher/e2e/live"
	"github.com/usher-mcp/usher/e2e/rig"
)

// The other tests prove nothing unless the third party is as strict as they take it to be.
func TestTheThirdPartyEndsAGrantWhoseRefreshTokenIsUsedTwice(t *testing.T) {
	t.Parallel()
	h := live.StartHosted(t, live.HostedOptions{RedirectURI: rig.Redirect, LargeTokens: true})
	issuer := &rig.Usher{URL: h.Issuer} // only for the rig's OAuth client and browser
	c := issuer.Client(t, live.HostedClientID, live.HostedClientSecret)
	offline := url.Values{"resource": {h.URL}, "scope": {"basic offline_access"}, "prompt": {"consent"}}
	asked := mustParse(t, c.AuthorizeURL(offline))
	callback := mustParse(t, h.Authorize(issuer.Browser(t), h.Issuer+"/auth?"+asked.RawQuery, "ann"))
	first := c.Post("/token", url.Values{
		"grant_type":    {"authorization_code"},
		"code":          {callback.Query().Get("code")},
		"redirect_uri":  {c.Redirect},
		"code_verifier": {c.Verifier},
	}).Tokens()
	if len(first.Access) < 8<<10 || len(first.Refresh) < 8<<10 {
		t.Errorf("the tokens have %d and %d bytes", len(first.Access), len(first.Refresh))
	}
	wantText(t, rig.CallTool(t, h.URL, first.Access, "whoami", nil).Body, `"ann"`)
	rig.CallTool(t, h.URL, first.Access, "purge", nil).Want(http.StatusForbidden)
	if last := h.Received()[1]; last.Tool != "purge" || last.Header.Get("Authorization") != "Bearer "+first.Access {
		t.Errorf("it recorded %.300v", last)
	}

	refresh := func(token string) *rig.Response {
		return c.Post("/token", url.Values{"grant_type": {"refresh_token"}, "refresh_token": {token}})
	}
	h.RevokeAccessTokens("ann")
	rig.Ping(t, h.URL, first.Access).Want(http.StatusUnauthorized)
	h.SetTokenOutage(true)
	refresh(first.Refresh).Want(http.StatusServiceUnavailable)
	h.SetTokenOutage(false)
	second := refresh(first.Refresh).Tokens()
	rig.Ping(t, h.URL, second.Access).Want(http.StatusOK)
	if h.Refreshes() != 1 || len(h.Tokens()) != 4 || h.Tokens()[0] != first.Access || h.Grants("ann") != 1 {
		t.Errorf("it counts %d refreshes, %d tokens and %d grants", h.Refreshes(), len(h.Tokens()), h.Grants("ann"))
	}

	refresh(first.Refresh).WantError(http.StatusBadRequest, "invalid_grant")
	refresh(second.Refresh).WantError(http.StatusBadRequest, "invalid_grant")
	rig.Ping(t, h.URL, second.Access).Want(http.StatusUnauthorized)
}
