package grants

import (
	"net/url"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/oauth"
)

func startDevice(c *rig.Client, params url.Values) (d oauth.DeviceResponse) {
	c.Post("/oauth/device/code", params).Want(200).Decode(&d)
	return d
}

func poll(c *rig.Client, d oauth.DeviceResponse) *rig.Response {
	return grant(c, url.Values{"grant_type": {oauth.GrantDevice}, "device_code": {d.DeviceCode}}, nil)
}

func (s *site) enter(code string) *rig.Page {
	return s.browser.Post(s.open(s.URL+"/device").Form("user_code").With("user_code", code))
}

func TestADeviceGetsWhatWasShownAndTicked(t *testing.T) {
	t.Parallel()
	s := newSite(t, nil)
	c := s.public()
	for _, reach := range []func(oauth.DeviceResponse) *rig.Page{
		func(d oauth.DeviceResponse) *rig.Page { return s.open(d.CompleteURI) }, // by way of signing in
		func(d oauth.DeviceResponse) *rig.Page { return s.open(d.CompleteURI + "&decision=allow") },
		func(d oauth.DeviceResponse) *rig.Page { return s.enter(d.UserCode) },
		func(d oauth.DeviceResponse) *rig.Page {
			return s.enter(
				" " + strings.Join(strings.Split(strings.ToLower(strings.ReplaceAll(d.UserCode, "-", "")), ""), " – "),
			)
		},
	} {
		d := startDevice(c, s.ask("read write", "notes"))
		want(t, "expires_in", d.ExpiresIn, 900)
		page := reach(d)
		wantText(t, page.Text(), "Test client", c.ID, s.at("notes"), d.UserCode, "read", "write")
		poll(c, d).WantError(400, "authorization_pending")
		poll(c, d).WantError(400, "slow_down")
		wantText(t, page.Allow("read", "wipe").Text(), "The device is connected")

		poll(s.public(), d).WantError(400, "invalid_grant")
		tokens := poll(c, d).Tokens()
		poll(c, d).WantError(400, "invalid_grant")
		s.opens("notes", tokens.Access, "read")
		want(t, "the refreshed scope", c.Refresh(tokens.Refresh, nil).Tokens().Scope, "read")
		s.enter(d.UserCode).Want(400)
	}
}

func TestDeviceRefusals(t *testing.T) {
	t.Parallel()
	s := newSite(t, settings{"wiki": "allow: []"})
	c := s.public()
	s.Register(t, nil).Post("/oauth/device/code", s.ask("", "notes")).WantError(400, "unauthorized_client")
	c.Post("/oauth/device/code", nil).WantError(400, "invalid_target")
	poll(c, oauth.DeviceResponse{DeviceCode: "unknown"}).WantError(400, "invalid_grant")

	d := startDevice(c, s.ask("", "notes"))
	page := s.open(d.CompleteURI)
	s.browser.Post(page.Form("decision").With("decision", "allow").With("csrf")).Want(400, 403)
	poll(c, d).WantError(400, "authorization_pending")
	wantText(t, page.Deny().Text(), "was not connected")
	page.Allow().Want(400)
	poll(c, d).WantError(400, "access_denied")

	d = startDevice(c, s.ask("", "wiki"))
	wantText(t, s.open(d.CompleteURI).Want(403).Text(), "start again on your device", "Use another account")
	poll(c, d).WantError(400, "access_denied")

	d = startDevice(c, s.ask("", "notes"))
	s.open(d.CompleteURI).Allow()
	s.Run("grant", "revoke", "--client", c.ID).OK()
	poll(c, d).WantError(400, "access_denied")
}

func TestADeviceCodeExpires(t *testing.T) {
	t.Parallel()
	s := newSite(t, settings{"": "tokens: {device_ttl: 1s}"})
	c := s.public()
	d := startDevice(c, s.ask("", "notes"))
	rig.Eventually(t, "expired_token", func() bool { return poll(c, d).JSON()["error"] == "expired_token" })
	wantText(t, s.open(d.CompleteURI).Want(400).Text(), "has expired")
}

func TestGuessingIsThrottled(t *testing.T) {
	t.Parallel()
	s := newSite(t, settings{"": "rate_limits: {sign_in: {rate: 0.001, burst: 3}}"})
	s.AddUser("alice")
	d := startDevice(s.public(), s.ask("", "notes"))
	page := s.enter(d.UserCode).Want(200)
	s.enter("AAAA-AAAA").Want(400)
	s.open(d.URI + "?user_code=AAAA-AAAA").Want(400)
	s.browser.Post(page.Form("decision").With("decision", "allow").With("user_code", "AAAA-AAAA")).Want(400)

	if s.enter(d.UserCode).Want(429).Header.Get("Retry-After") == "" {
		t.Error("no Retry-After")
	}
	page.Allow().Want(429)
	s.Browser(t).Open(d.CompleteURI).SignIn(rig.Admin, rig.Password).Want(429)
	wantText(t, s.Browser(t).Approve(d.CompleteURI, "alice").Text(), "The device is connected")
}
