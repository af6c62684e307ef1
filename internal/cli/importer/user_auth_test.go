package importer

import (
	"strings"
	"testing"

	"github.com/usher-mcp/usher/internal/config"
)

func TestAnEntryThatShowsOAuthGetsUserAuth(t *testing.T) {
	const url = `"url": "https://h/mcp", `
	bridge := func(flags string) string { return `"command": "npx mcp-remote https://h/mcp ` + flags + `"` }
	const id = "Ov23liA1b2C3d4E5f6G7h8" // as random as a secret
	client := config.UserOAuth{ClientID: id, ClientSecret: "hush", Scopes: []string{"read", "write"}}
	for _, c := range []struct {
		entry string
		want  config.UserOAuth
		note  string
	}{
		{entry: url + `"oauth": {}`},
		{entry: url + `"oauth": true`},
		{entry: url + `"auth": "OAuth"`},
		{entry: url + `"auth": {"type": "oauth2"}`},
		{entry: `"url": "http://localhost:1/mcp", "oauth": {"enabled": true, "scopes": []}`},
		{entry: url + `"oauth": {"callbackPort": 8080}`, note: "Not carried over: oauth.callbackPort"},
		{entry: url + `"oauth": {"clientSecret": "hush"}`, note: "it has no client id"},
		{entry: bridge("--auth-timeout 60"), note: "Not carried over: --auth-timeout"},
		{entry: bridge("--static-oauth-client-info @/hush.json"), note: "Not carried over: --static-oauth-client-info"},
		{
			url + `"oauth": {"clientId": "` + id + `", "clientSecret": "hush", "scopes": ["read", "write"]}`,
			client, "Add Usher's redirect URI",
		},
		{url + `"auth": {"CLIENT_ID": "` + id + `", "CLIENT_SECRET": "hush", "scope": "read, write"}`, client, ""},
		{
			`"command": "npx", "env": {"S": "hush"}, "args": ["mcp-remote", "https://h/mcp",
				"--static-oauth-client-info", "{\"client_id\": \"` + id + `\", \"client_secret\": \"${S}\"}",
				"--static-oauth-client-metadata", "{\"scope\": \"read write\"}"]`,
			client, "",
		},
		{bridge("--resource ${R}"), config.UserOAuth{Resource: "https://example.com"}, ""},
		{
			`"command": "usher connect https://h/mcp --no-resource --assume-pkce --issuer https://id.example ` +
				`--trust-host id.example --authorize-param prompt= --authorize-param key=hush"`,
			config.UserOAuth{
				NoResource: true, AssumePKCE: true, Issuer: "https://id.example", TrustHosts: []string{"id.example"},
				AuthorizeParams: map[string]string{"prompt": "", "key": "hush"},
			},
			"",
		},
	} {
		t.Run(c.entry, func(t *testing.T) {
			r := newMachine(t).entry("{" + c.entry + "}")
			equal(t, r.load().Servers["s"].UserAuth, config.UserAuth{Kind: config.UserAuthOAuth, OAuth: c.want})
			r.says(c.note)
			r.keepsSecret("hush")
		})
	}
}

func TestAnEntryThatCannotUseOAuthIsToldOfUserAuth(t *testing.T) {
	const url = `"url": "https://h/mcp", `
	for entry, note := range map[string]string{
		url + `"oauth": false`:                                     "If it wants each user's own OAuth",
		url + `"oauth": {"enabled": false, "clientId": "a"}`:       "If it wants each user's own OAuth",
		url + `"auth": {"type": "bearer", "token": "hush"}`:        "Not carried over: auth.",
		url + `"oauth": {}, "headers": {"authorization": "hush"}`:  "only the header is carried over",
		`"url": "http://h/mcp", "oauth": {"clientSecret": "hush"}`: "in the clear",
		`"command": "npx", "oauth": {}`:                            "Not carried over: oauth.",

		`"command": "usher connect https://h/mcp --grant client_credentials --client-id a"`: "signs in as a machine",
	} {
		t.Run(entry, func(t *testing.T) {
			r := newMachine(t).entry("{" + entry + "}")
			equal(t, r.load().HasUserAuth(), false)
			r.says(note)
			r.keepsSecret("hush")
		})
	}
}

func TestBesideUserAuthEveryCommandSetsItsSandbox(t *testing.T) {
	const file = `{"mcpServers": {"a": {"command": "npx"}, "b": {"command": "docker"},
		"hosted": {"url": "https://h/mcp", "oauth": {}}}}`
	m := newMachine(t)
	equal(t, m.file("", file).load().Servers["a"].Sandbox.Mode, config.SandboxOff)
	servers := m.withSandbox().file("", file).load().Servers
	equal(t, servers["a"].Sandbox.Mode, config.SandboxOn)
	equal(t, servers["b"].Sandbox.Mode, config.SandboxOff)
}

func TestAKeyThatCouldBeEachUsersOwnGetsAComment(t *testing.T) {
	for entry, want := range map[string]string{
		`"url": "https://h", "headers": {"X-N": "1", "Authorization": "Bearer hush"}`: `header: Authorization, ` +
			`prefix: "Bearer "`,
		`"command": "npx", "env": {"MODE": "${MODE}", "API_KEY": "hush"}`: "env: API_KEY",
		`"command": "npx", "env": {"DB": "postgres://a:hush@h/db"}`:       "",
	} {
		t.Run(entry, func(t *testing.T) {
			_, suggestion, _ := strings.Cut(newMachine(t).entry("{"+entry+"}").yaml, "user_auth: {secret: {")
			equal(t, strings.TrimSuffix(suggestion, "}}\n"), want)
		})
	}
}
