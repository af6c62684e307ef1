package standalone

import (
	"encoding/json"
	"maps"
	"net/http"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestClientManagesItsRegistration(t *testing.T) {
	t.Parallel()
	u := rig.Start(t, rig.Options{})
	register := func() rig.JSON {
		return rig.PostJSON(t, u.URL+"/oauth/register",
			rig.JSON{"client_name": "First", "redirect_uris": []string{rig.Redirect}}).Want(201).JSON()
	}
	mine, other := register(), register()
	address, token := mine["registration_client_uri"].(string), mine["registration_access_token"].(string)
	c := u.Client(t, mine["client_id"].(string), mine["client_secret"].(string))
	send := func(method, address, token string, change rig.JSON) *rig.Response {
		body := rig.JSON{"client_id": c.ID, "redirect_uris": []string{rig.Redirect}}
		maps.Copy(body, change)
		return rig.Do(t, method, address, rig.Text(t, body),
			"Authorization", "Bearer "+token, "Content-Type", "application/json")
	}
	put := func(change rig.JSON) *rig.Response { return send(http.MethodPut, address, token, change) }
	tokens := c.Login(nil)

	addMachine(t, u, "ci", u.MCP)
	for _, method := range []string{http.MethodGet, http.MethodPut, http.MethodDelete} {
		for _, wrong := range []string{"", c.Secret, other["registration_access_token"].(string)} {
			send(method, address, wrong, nil).WantError(401, "invalid_token")
		}
		send(method, u.URL+"/oauth/register/ci", "", nil).WantError(401, "invalid_token")
	}
	read := send(http.MethodGet, address, token, nil).Want(200)
	wantText(t, read.Header.Get("Cache-Control"), "no-store")
	wantFields(t, read.JSON(), rig.JSON{
		"client_name":               "First",
		"client_secret":             nil,
		"registration_client_uri":   address,
		"registration_access_token": token,
	})

	put(rig.JSON{"client_id": other["client_id"]}).WantError(400, "invalid_client_metadata")
	put(rig.JSON{"client_secret": "chosen"}).WantError(400, "invalid_client_metadata")
	put(rig.JSON{"redirect_uris": []string{"javascript:alert(1)"}}).WantError(400, "invalid_redirect_uri")
	wantFields(t, send(http.MethodGet, address, token, nil).JSON(), read.JSON())

	moved := []string{"https://app.example/callback"}
	changed := put(rig.JSON{
		"client_secret": c.Secret,
		"redirect_uris": moved,
		"grant_types":   []string{"authorization_code", "refresh_token", "client_credentials"},
	})
	wantFields(t, changed.Want(200).JSON(), rig.JSON{
		"client_name":   nil,
		"redirect_uris": moved,
		"grant_types":   []string{"authorization_code", "refresh_token"},
	})
	machineToken(c, u.MCP).WantError(400, "unauthorized_client")
	u.Browser(t).Open(c.AuthorizeURL(nil)).Want(400)
	c.Redirect = moved[0]
	// nobody has allowed the new address, so no error goes there
	u.Browser(t).Open(c.AuthorizeURL(ask("https://unknown.example", ""))).Want(400)
	c.Refresh(tokens.Refresh, nil).Want(200)

	u.Run("client", "set", c.ID, "--disabled").OK()
	put(nil).Want(401)
	u.Run("client", "set", c.ID, "--disabled=false").OK()
	rig.Ping(t, u.MCP, tokens.Access).Want(200)
	send(http.MethodDelete, address, token, nil).Want(204)
	rig.Ping(t, u.MCP, tokens.Access).Want(401)
	send(http.MethodGet, address, token, nil).Want(401)
}

func TestNewSecretEndsTheRegistrationAccessToken(t *testing.T) {
	t.Parallel()
	u := rig.Start(t, rig.Options{})
	mine := rig.PostJSON(t, u.URL+"/oauth/register", rig.JSON{"redirect_uris": []string{rig.Redirect}}).Want(201).JSON()
	id := mine["client_id"].(string)
	send := func(method string) *rig.Response {
		return rig.Do(t, method, mine["registration_client_uri"].(string),
			rig.Text(t, rig.JSON{"client_id": id, "redirect_uris": []string{rig.Redirect}}),
			"Authorization", "Bearer "+mine["registration_access_token"].(string), "Content-Type", "application/json")
	}
	send(http.MethodGet).Want(200)

	var replaced struct {
		Secret string `json:"client_secret"`
	}
	check(t, json.Unmarshal([]byte(u.Run("client", "secret", id, "--json").OK()), &replaced))
	for _, method := range []string{http.MethodGet, http.MethodPut, http.MethodDelete} {
		send(method).WantError(401, "invalid_token")
	}
	introspect(u.Client(t, id, mine["client_secret"].(string)), "x").WantError(401, "invalid_client")
	wantInactive(t, u.Client(t, id, replaced.Secret), "x")
}
