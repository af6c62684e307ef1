package client_test

import (
	"net/http"
	"testing"

	"github.com/usher-mcp/usher/client"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/support/credfile"
)

// storeLogins makes these, by their slots, the only logins in the store.
func (w *world) storeLogins(logins map[string]*credfile.Login) {
	w.t.Helper()
	file := credfile.File{Version: 1, Servers: map[string]*credfile.Server{w.server: {Logins: logins}}}
	data, err := file.Encode()
	check(w.t, err)
	check(w.t, w.store.Save(w.t.Context(), data))
}

func TestWhichStoredLoginFitsAConfiguration(t *testing.T) {
	t.Parallel()
	const issuer = "https://login.example.com"
	w := usualWorld(t)
	machine := func(access string, scopes ...string) *credfile.Login {
		id := credfile.Identity{ID: "ci"}
		return &credfile.Login{
			Access: access, Issuer: issuer, Grant: oauth.GrantClientCredentials, Client: id, Asked: scopes,
		}
	}
	w.storeLogins(map[string]*credfile.Login{
		"": {
			Access: "user",
			Issuer: issuer,
			Grant:  oauth.GrantCode,
			Client: credfile.Identity{ID: "app"},
			Asked:  []string{"read"},
			Scopes: []string{"write"},
		},
		"client_credentials ci":       machine("machine"),
		"client_credentials ci audit": machine("auditor", "audit"),
	})
	asMachine := func(id string, scopes ...string) client.Config {
		return client.Config{Grant: "client_credentials", ClientID: id, ClientSecret: "s", Scopes: scopes}
	}
	for _, c := range []struct {
		name string
		cfg  client.Config
		want string // the access token, or empty if no login fits
	}{
		{"the user's comes first", client.Config{}, "user"},
		{"another grant for users", client.Config{Grant: "device_code"}, "user"},
		{"the same client", client.Config{ClientID: "app"}, "user"},
		{"another client", client.Config{ClientID: "other"}, ""},
		{"the same issuer", client.Config{Issuer: issuer + "/"}, "user"},
		{"another issuer", client.Config{Issuer: "https://other.example.com"}, ""},
		{"scopes that were asked for or granted", client.Config{Scopes: []string{"read", "write"}}, "user"},
		{"a further scope", client.Config{Scopes: []string{"read", "admin"}}, ""},
		{"DPoP without a stored key", client.Config{DPoP: true}, ""},
		{"a machine by its id alone", client.Config{ClientID: "ci"}, "machine"},
		{"a machine", asMachine("ci"), "machine"},
		{"a machine with scopes", asMachine("ci", "audit"), "auditor"},
		{"a machine with the id of the user's client", asMachine("app"), ""},
		{"an assertion", client.Config{Assertion: fixed("a")}, ""},
	} {
		source, err := w.client(c.cfg).TokenSource(t.Context())
		check(t, err)
		got := ""
		if source != nil {
			token, err := source.Token()
			check(t, err)
			got = token.AccessToken
		}
		if got != c.want {
			t.Errorf("%s: the token is %q, want %q", c.name, got, c.want)
		}
	}
}

func TestWhenAStepUpTriesTokenExchange(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		name   string
		change func(*credfile.Login)
		want   string // the subject token, or empty if there is no exchange
	}{
		{"with a refresh token", func(*credfile.Login) {}, "refresh"},
		{"the issuer lacks the grant", func(l *credfile.Login) { l.CanExchange = false }, ""},
		{"the last exchange did not help", func(l *credfile.Login) { l.Exchanged = []string{"write"} }, ""},
		{"a public client without a refresh token", func(l *credfile.Login) { l.Refresh = "" }, ""},
		{"a confidential client without a refresh token", func(l *credfile.Login) {
			l.Refresh = ""
			l.Client.Method = oauth.AuthBasic
		}, "access"},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			w := usualWorld(t)
			login := &credfile.Login{
				Issuer:        "https://login.example.com",
				TokenEndpoint: "https://login.example.com/token",
				Grant:         oauth.GrantCode,
				Client:        credfile.Identity{ID: "app", Method: oauth.AuthNone, Registered: true},
				CanExchange:   true,
				Access:        "access",
				Refresh:       "refresh",
			}
			c.change(login)
			w.storeLogins(map[string]*credfile.Login{"": login})
			w.scopes["access"] = "read"

			status, err := w.call(w.client(client.Config{Unattended: true}), "?needs=write")
			if c.want == "" {
				wantError(t, err, "login required")
				w.want(0, 0)
				return
			}
			w.want(0, 1)
			if got := w.received("/token")[0].form.Get("subject_token"); got != c.want || status != http.StatusOK {
				t.Errorf("exchanged %q, and the call ended with %d, %v", got, status, err)
			}
		})
	}
}
