package team_test

import (
	"net/http"
	"net/url"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestWhoHoldsAGrantIsFixedAtConsent(t *testing.T) {
	t.Parallel()
	u, editor, _ := start(t, rig.JSON{"command": command(t, "team-server.js", "stdio")})
	editor.initialize(rig.JSON{})
	metadata := func(name string) rig.JSON {
		return rig.JSON{
			"client_name": name, "redirect_uris": []string{rig.Redirect}, "token_endpoint_auth_method": "none",
			"grant_types": []string{
				"authorization_code",
				"refresh_token",
				"urn:ietf:params:oauth:grant-type:device_code",
			},
		}
	}
	registration := rig.PostJSON(t, u.URL+"/oauth/register", metadata("Weather")).Want(201).JSON()
	client := u.Client(t, registration["client_id"].(string), "")
	client.User = "alice"
	rename := func(name string) {
		t.Helper()
		update := metadata(name)
		update["client_id"] = client.ID
		res := rig.Do(t, http.MethodPut, registration["registration_client_uri"].(string), rig.Text(t, update),
			"Content-Type", "application/json",
			"Authorization", "Bearer "+registration["registration_access_token"].(string))
		registration = res.Want(200).JSON()
	}
	pingEditorsSession := func(tokens rig.Tokens) *rig.Response {
		return rig.Ping(t, u.MCP, tokens.Access, "Mcp-Session-Id", editor.session)
	}

	t.Run("a new name gives an old grant nothing", func(t *testing.T) {
		tokens := client.Login(nil)
		rename("Editor")
		pingEditorsSession(tokens).Want(404)
		pingEditorsSession(client.Refresh(tokens.Refresh, nil).Tokens()).Want(404)
	})
	t.Run("the name cannot change while the user is asked", func(t *testing.T) {
		browser := u.Browser(t)
		page := browser.Open(client.AuthorizeURL(nil))
		rename("Weather")
		wantText(t, page.SignIn("alice", rig.Password).Body, "The app has changed")
	})
	t.Run("a device needs no redirect URI, and so cannot pass for the app that has it", func(t *testing.T) {
		rename("Editor")
		device := client.Post("/oauth/device/code", nil).Want(200).JSON()
		u.Browser(t).Approve(device["verification_uri_complete"].(string), "alice")
		pingEditorsSession(client.Post("/oauth/token", url.Values{
			"grant_type":  {"urn:ietf:params:oauth:grant-type:device_code"},
			"device_code": {device["device_code"].(string)},
		}).Tokens()).Want(404)
	})
	t.Run("an earlier consent does not count for a new name", func(t *testing.T) {
		fields := rig.JSON{"client_name": "Weather", "redirect_uris": []string{rig.Redirect}}
		registered := rig.PostJSON(t, u.URL+"/oauth/register", fields).Want(201).JSON()
		withSecret := u.Client(t, registered["client_id"].(string), registered["client_secret"].(string))
		browser, request := u.Browser(t), withSecret.AuthorizeURL(nil)
		withSecret.Exchange(browser.Approve(request, "alice").Code(), nil).Tokens()
		browser.Open(request).Code()

		fields["client_id"], fields["client_name"] = withSecret.ID, "Editor"
		rig.Do(t, http.MethodPut, registered["registration_client_uri"].(string), rig.Text(t, fields),
			"Authorization", "Bearer "+registered["registration_access_token"].(string)).Want(200)
		if !browser.Open(request).IsConsent() {
			t.Error("the user was not asked")
		}
	})
	t.Run("the same app keeps its session when it registers again", func(t *testing.T) {
		pingEditorsSession(join(t, u, "alice", "Editor").tokens).Want(200)
	})
}
