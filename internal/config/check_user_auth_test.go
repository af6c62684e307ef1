package config

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

func hostedWith(text string) string {
	return "servers: {a: {backend: 'https://mcp.example/mcp', " + text + "}}"
}

func commandWith(text string) string {
	return "servers: {a: {command: [sh], sandbox: {}, " + text + "}}"
}

func TestUserAuthThatWouldNotDoWhatItLooksLikeIsRefused(t *testing.T) {
	const byOAuth = "user_auth: {oauth: {}}"
	oauth := func(text string) string { return hostedWith("user_auth: {oauth: {" + text + "}}") }
	secret := func(text string) string { return "user_auth: {secret: {" + text + "}}" }
	header := func(text string) string { return hostedWith(secret("header: " + text)) }
	variable := func(text string) string { return commandWith(secret("env: " + text)) }
	for _, test := range []struct{ text, want string }{
		{"servers:\n a:\n  backend: https://a.example\n  user_auth:\n", "user_auth: needs oauth or secret; write `"},
		{hostedWith("user_auth: {identity_headers: true}"), "user_auth: needs oauth or secret"},
		{hostedWith("user_auth: oauth"), "user_auth: must be a section; write `user_auth: {oauth: {}}`"},
		{hostedWith("user_auth: false"), "user_auth: must be a section"},
		{hostedWith("user_auth: [oauth]"), "user_auth: must be a section"},
		{hostedWith("user_auth: {oauth: true}"), "oauth: must be a section: `oauth: {}`"},
		{hostedWith("user_auth: {oauth: null}"), "oauth: must be a section: `oauth: {}`"},
		{hostedWith("user_auth: {secret: hush}"), "each user gives their own"},
		{hostedWith("user_auth: {oauth: {}, secret: {header: X-Key}}"), "has both oauth and secret"},
		{hostedWith("user_auth: {oath: {}}"), "did you mean oauth?"},
		{hostedWith("oauth: {}"), "write `user_auth: {oauth: {}}`"},
		{"servers: {a: {resource: 'https://a.example', " + byOAuth + "}}", "only the gateway can enforce this"},
		{hostedWith(byOAuth + ", issuer: 'https://id.example'"), "cannot work with another issuer"},
		{hostedWith(byOAuth + ", exchange_from: [{server: b, clients: [c], scopes: [s]}]"), "without their consent"},
		{
			"providers: {p: {type: google, client_id: i, client_secret: s, allow: ['*']}}\n" +
				hostedWith(byOAuth+", forward_token: p"),
			"forward_token: would send a second token",
		},
		{commandWith("user_auth: {secret: {env: KEY}, identity_headers: true}"), "identity_headers: is only for"},

		{commandWith(byOAuth), "oauth: is only for a server with a backend"},
		{"servers: {a: {backend: 'HTTP://mcp.example', " + byOAuth + "}}", "needs a backend that is https"},
		{"servers: {a: {backend: 'https://u:hush@mcp.example', " + byOAuth + "}}", "user name or password"},
		{hostedWith(byOAuth + ", preserve_host: true"), "preserve_host: would address"},
		{hostedWith(byOAuth + ", headers: {authorization: hush}"), "headers.authorization: takes each user's own"},
		{oauth("client_secret: hush"), "no client_id"},
		{oauth("client_id: ''"), "client_id: must be printable"},
		{oauth("client_id: a, client_secret: 'hush '"), "client_secret: must be printable"},
		{oauth("clientId: a, client_secret: hush"), "did you mean client_id?"},
		{oauth("redirectUri: a"), "Usher has one redirect URI"},
		{oauth("scopes: []"), "must list a scope"},
		{oauth("scopes: 'read,write'"), "write a list such as [read, write]"},
		{oauth("scopes: [read, '']"), "scopes[1]"},
		{oauth("scopes: ['!write']"), "cannot exclude"},
		{oauth("scopes: [read], authorize_params: {scope: ''}"), "has no effect"},
		{oauth("trust_hosts: ['https://id.example']"), "is not a host"},
		{oauth("trust_hosts: ['*.example.com']"), "is not a host"},
		{oauth("issuer: id.example"), "issuer: must be an http or https URL"},
		{oauth("issuer: 'http://id.example'"), "issuer: must be an https URL"},
		{oauth("resource: mcp"), "absolute URI"},
		{oauth("resource: ''"), "no_resource: true"},
		{oauth("resource: 'api://a', no_resource: true"), "either"},
		{oauth("authorize_params: {State: a}"), "protects the login"},
		{oauth("authorize_params: {scope: a}"), "can only remove scope"},

		{hostedWith(secret("")), "needs the header that takes the key"},
		{hostedWith(secret("env: KEY")), "secret.env: is only for a server with a command"},
		{hostedWith(secret("header: X-Key, value: hush")), "each user gives their own key"},
		{header("'Authorization: Bearer hush'"), "only the name of one header"},
		{header("'${SHARED}'"), "only the name of one header"},
		{header("Host"), "a user must not choose"},
		{header("Mcp-Session-Id"), "a user must not choose"},
		{header("X_Forwarded_User"), "a user must not choose"},
		{header("X-Real-IP"), "a user must not choose"},
		{header("Proxy-Authorization"), "a user must not choose"},
		{header("Last-Event-ID"), "a user must not choose"},
		{hostedWith(secret("header: X-Key") + ", headers: {x_key: hush}"), "also under headers"},
		{hostedWith(secret("header: X-Key") + ", pass_headers: [x-key]"), "also under pass_headers"},
		{header("Authorization, prefix: Bearer "), `as in "Bearer "`},
		{header("Authorization, prefix: 'Bearer {key}'"), "is no template"},
		{header(`Authorization, prefix: "a\r\nb"`), "prefix: must be printable"},
		{header("X-Key, label: ' '"), "label: must be one line"},
		{commandWith(secret("")), "needs env"},
		{commandWith(secret("header: X-Key")), "secret.header: is only for a server with a backend"},
		{variable("KEY=hush"), "only the name of one variable"},
		{variable("$KEY"), "only the name of one variable"},
		{variable("'${SHARED}'"), "only the name of one variable"},
		{commandWith(secret("env: KEY") + ", env: {key: hush}"), "also under the server's env"},
		{commandWith(secret("env: SHARED") + ", env: {OTHER: '${SHARED}'}"), "never a user's key"},
	} {
		t.Run(test.want, func(t *testing.T) {
			_, err := load(t, test.text, Overrides{}, "SHARED=hush_hush_hush")
			wantFaults(t, err, test.want)
			if strings.Contains(err.Error(), " --") {
				t.Errorf("the error names a flag of the client's: %v", err)
			}
		})
	}
}

func TestAUserCannotSteerAProcessByTheirKey(t *testing.T) {
	for name := range strings.FieldsSeq(`
		LD_PRELOAD ld_audit DYLD_INSERT_LIBRARIES NODE_OPTIONS NODE_PATH NODE_TLS_REJECT_UNAUTHORIZED PATH HOME TMPDIR
		USHER_SANDBOX_PLAN USHER_MASTER_KEY npm_config_script_shell npm_config_key BASH_ENV ENV PYTHONSTARTUP PERL5OPT
		RUBYOPT _JAVA_OPTIONS JAVA_TOOL_OPTIONS DOTNET_STARTUP_HOOKS GIT_SSH_COMMAND GIT_SSH GCONV_PATH GOFLAGS
		UV_INDEX_URL https_proxy KUBECONFIG API_KEY_FILE GOOGLE_APPLICATION_CREDENTIALS`) {
		if !steersProcess(name) {
			t.Errorf("%s can take a key", name)
		}
	}
	for name := range strings.FieldsSeq(`
		API_KEY GITHUB_PERSONAL_ACCESS_TOKEN GITLAB_PAT GIT_TOKEN NODE_AUTH_TOKEN DOCKER_PASSWORD PYTHONANYWHERE_TOKEN
		LDAP_PASSWORD HOMEASSISTANT_TOKEN PGPASSWORD DATABASE_URL key`) {
		if steersProcess(name) {
			t.Errorf("%s cannot take a key", name)
		}
	}
	_, err := load(t, commandWith("user_auth: {secret: {env: NODE_OPTIONS}}"), Overrides{})
	wantFaults(t, err, "NODE_OPTIONS decides what a process runs")
}

func TestUserAuthIsPutInCanonicalForm(t *testing.T) {
	c := mustLoad(t, `
servers:
  bare:
    backend: http://localhost:1/mcp
    user_auth:
      oauth:
  full:
    backend: https://mcp.example/mcp
    user_auth:
      oauth: {client_id: 1234.50, scopes: [read write, read], trust_hosts: [ID.Example., id.example]}
  key:
    backend: https://mcp.example/mcp
    user_auth: {secret: {header: Authorization}}
`, Overrides{})
	equal(t, c.Servers["bare"].UserAuth, UserAuth{Kind: UserAuthOAuth})
	equal(t, c.Servers["full"].UserAuth.OAuth,
		UserOAuth{ClientID: "1234.50", Scopes: []string{"read", "write"}, TrustHosts: []string{"id.example"}})
	equal(t, c.Servers["key"].UserAuth,
		UserAuth{Kind: UserAuthSecret, Secret: UserSecret{Label: "API key", Header: "Authorization"}})
}

func TestOwnUserAuthReplacesTheMergedOne(t *testing.T) {
	c := mustLoad(t, `
servers:
  a: &a
    backend: https://a.example
    user_auth: &auth {oauth: {client_id: a, client_secret: hush}, identity_headers: true}
  same: {<<: *a}
  other: {<<: *a, backend: "https://b.example", user_auth: {oauth: {}}}
  key: {user_auth: {secret: {header: X-Key}}, <<: *a}
  inner: {backend: "https://b.example", user_auth: {<<: *auth, oauth: {client_id: b}}}
`, Overrides{})
	equal(t, c.Servers["same"].UserAuth, c.Servers["a"].UserAuth)
	equal(t, c.Servers["other"].UserAuth, UserAuth{Kind: UserAuthOAuth})
	equal(t, c.Servers["key"].UserAuth.Kind, UserAuthSecret)
	equal(t, c.Servers["inner"].UserAuth,
		UserAuth{Kind: UserAuthOAuth, OAuth: UserOAuth{ClientID: "b"}, IdentityHeaders: true})
}

func TestUserAuthIsCheckedAgainstTheCommandLinesServer(t *testing.T) {
	const text = "servers: {mcp: {user_auth: {oauth: {}}}}"
	mustLoad(t, text, Overrides{})
	mustLoad(t, text, Overrides{Backend: "https://mcp.example"})
	for want, o := range map[string]Overrides{
		"needs a backend that is https":    {Backend: "http://mcp.example"},
		"only for a server with a backend": {Command: []string{"sh"}, Sandbox: true},
		"no effect on the sample server":   {Demo: true},
	} {
		_, err := load(t, text, o)
		wantFaults(t, err, want)
	}
}

func TestUserAuthMakesEveryCommandSetItsSandbox(t *testing.T) {
	_, err := load(t, `servers:
  linked: {backend: "https://a.example", user_auth: {oauth: {}}}
  one: {command: [sh]}
  two: {command: [sh]}
  confined: {command: [sh], sandbox: {}}
  open: {command: [sh], sandbox: false}
`, Overrides{Command: []string{"sh"}})
	wantFaults(t, err, "add --sandbox",
		"usher.yaml:3: servers.one.sandbox: must be set, since the server linked has user_auth",
		"add `sandbox: {}`")

	_, err = LoadFor(Overrides{}, NeedRules, NeedMasterKey, NeedOutbound)
	equal(t, err, nil)
}

func TestEveryFaultOfUserAuthIsFoundInOneRun(t *testing.T) {
	_, err := load(t, `servers:
  a:
    backend: http://a.example
    user_auth:
      oauth:
        client_secret: hush
        resource: nowhere
        authorize_params:
          state: a
          redirect_uri: b
  b: {command: [sh]}
`, Overrides{})
	wantFaults(t, err, ":5: ", "no client_id", ":7: ", ":9: ", ":10: ", ":11: ")
}

func TestOperatorsCommandsNeedNoVariableOfUserAuth(t *testing.T) {
	_, err := load(t, `servers:
  a:
    backend: ${UNSET}
    user_auth:
      oauth: {client_id: "${UNSET}", client_secret: "${UNSET}", issuer: "${UNSET}", trust_hosts: ["${UNSET}"],
              resource: "${UNSET}", scopes: ["${UNSET}"]}
  b: {command: [sh], sandbox: "${UNSET}", user_auth: {secret: {env: KEY, prefix: "${UNSET}"}}}
`, Overrides{})
	wantFaults(t, err, slices.Repeat([]string{"UNSET is unset"}, 9)...)
	_, err = LoadFor(Overrides{}, NeedRules)
	equal(t, err, nil)
}

func TestReportsShowUserAuthOnlyWhereItApplies(t *testing.T) {
	c := mustLoad(t, `servers:
  plain: {backend: "https://a.example"}
  byoauth: {backend: "https://a.example", user_auth: {oauth: {client_id: id, client_secret: "${SECRET}"}}}
  key: {backend: "https://a.example", user_auth: {secret: {header: Authorization, prefix: "Bearer "}}}
`, Overrides{}, "SECRET=hush-hush-hush")
	shown := fmt.Sprint(c.Settings(), c.ServerSummaries())
	for _, part := range []string{"hush", "plain.user_auth", "byoauth.user_auth.secret", "key.user_auth.oauth"} {
		if strings.Contains(shown, part) {
			t.Errorf("the reports have %s: %s", part, shown)
		}
	}
	var changes []string
	for _, s := range c.Changes() {
		changes = append(changes, nameOf(s.Key)+" "+s.Value)
	}
	equal(t, changes, []string{"client_id id", "client_secret (hidden)"})
	equal(t, c.ServerSummaries()[1].Rules[0],
		`each user gives their own API key, which goes into the header Authorization, after "Bearer "`)
	equal(t, c.Servers["byoauth"].Secrets.Hide("bad hush-hush-hush"), "bad ${SECRET}")
}

func TestKeysThatOthersCouldMisuseDrawAWarning(t *testing.T) {
	c := mustLoad(t, `servers:
  clear: {backend: "http://a.example", user_auth: {secret: {header: X-Key}}}
  local: {backend: "http://127.0.0.1:1", user_auth: {secret: {header: X-Key}}}
  address: {command: [sh], sandbox: {}, user_auth: {secret: {env: DATABASE_URL}}}
  key: {command: [sh], sandbox: {}, user_auth: {secret: {env: API_KEY}}}
`, Overrides{})
	var settings []string
	for _, w := range c.Mistakes() {
		settings = append(settings, w.Setting)
	}
	equal(t, settings, []string{"servers.address.user_auth.secret.env", "servers.clear.user_auth.secret"})
}
