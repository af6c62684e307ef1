package config

import (
	"strings"
	"testing"
)

// loadToServe is load for LoadToServe.
func loadToServe(t *testing.T, text string, o Overrides, env ...string) error {
	t.Helper()
	_, _ = load(t, text, o, env...) // for the folder, the file and the variables
	_, err := LoadToServe(o)
	return err
}

func TestEveryFaultComesInOneRunInTheFilesOrder(t *testing.T) {
	err := loadToServe(t, `tokens: {code_ttl: 1h, refresh: maybe}
servers:
  z:
    backend: ${USHER_TEST_A}/${USHER_TEST_B}
    allow: [{who: [alice], tools: [x]}]
  empty: {}
  a:
    backend: ftp://hush
    defalt: true
listen: :8080
listen: :8081
providers:
  corp: {issuer: "https://id.example", client_id: a}
`, Overrides{}, "USHER_MASTER_KEY=hush", "USHER_AUDIT_RETENTION=long")
	wantFaults(t, err,
		":1: tokens.code_ttl: must be at most",
		":1: tokens.refresh: ",
		":4: servers.z.backend: the variable USHER_TEST_A is unset",
		":4: servers.z.backend: the variable USHER_TEST_B is unset",
		":5: servers.z.allow[0].who[0]: ",
		":6: servers.empty: needs a backend",
		":8: servers.a.backend: must be an http",
		":9: servers.a.defalt: unknown key",
		":11: listen: is already defined on line 10",
		":13: providers.corp: needs the client_secret",
		":13: providers.corp: needs allow",
		"USHER_AUDIT_RETENTION: audit.retention: ",
		"USHER_MASTER_KEY must be 32 bytes",
	)
}

func TestOneMistakeIsOneFault(t *testing.T) {
	const (
		backend  = `backend: "http://127.0.0.1:1/mcp"`
		served   = "servers: {a: {" + backend + "}}\n"
		provider = served + "providers: {p: {allow: ['*'], client_id: a, "
		unset    = `"${USHER_TEST_UNSET}"`
	)
	for _, tt := range [][2]string{
		{"servers: {a: {backend: " + unset + ", headers: {A: b}}}", "servers.a.backend: the variable"},
		{"servers: {a: {command: [" + unset + "], sandbox: {}}}", "servers.a.command[0]: the variable"},
		{"servers: {a: {command: [x], env: {KEY=hush}}}", "servers.a.env.KEY: write a colon and a space"},
		{"servers: {a: {command: [x], env: {DB=app:hush@db}}}", "servers.a.env.DB: write a colon and a space"},
		{"servers: {a: {" + backend + ", headers: {X-Key=hush}}}", "headers.X-Key: write a colon and a space"},
		{served + "metrics: {token=hush}", "metrics.token: write a colon and a space"},
		{"servers: {a: {command: {a: b}, sandbox: {}}}", "servers.a.command: must be a list"},
		{"servers: {a: {comand: [x], sandbox: {}, env: {A: b}}}", "servers.a.comand: unknown key"},
		{"servers: {a: {url: 'http://127.0.0.1:1', headers: {A: b}}}", "servers.a.url: unknown key"},
		{"servers: {a: {command: [x], sandbox: " + unset + "}}", "servers.a.sandbox: the variable"},
		{"servers: {a: {command: [x], env: {A: b}, " + backend + "}}", "servers.a: give only one"},
		{"servers: {a: {" + backend + ", allow: [{woh: ['*'], tools: [x]}]}}", "allow[0].woh: unknown key"},
		{"servers: {a: {" + backend + ", allow: [{who: ['*'], tool: [x]}]}}", "allow[0].tool: unknown key"},
		{"servers: {a: {" + backend + ", allow: [x]}}", "allow[0]: must be a section"},
		{"servers: {a: {" + backend + ", allow: [{who: [*x, '!user:a'], tools: [x]}]}}", "who[0]: the alias"},
		{"servers: {my server: {" + backend + "}}", "servers.my server: a server's name"},
		{"servers: {a: {" + backend + "}, b: {path: /a/mcp, " + backend + "}}", "is also the path"},
		{"servers: {a: &a {" + backend + ", defaul: no}, b: *a}", "servers.a.defaul: unknown key"},
		{"x-common: &c {" + backend + "}\nservers: {a: *c}", "x-common: unknown key"},
		{"severs: {a: {" + backend + "}}", "severs: unknown key"},
		{"servers: [a]", "servers: must be a section"},
		{"servers: {a: {" + backend + ", forward_token: p}}\nprovidrs: {p: {}}\nlocal_sign_in: no", "providrs: "},
		{provider + "issuer: 'https://id.example', client_secret: " + unset + "}}", "client_secret: the variable"},
		{provider + "issuer: 'https://id.example', clientSecret: hush}}", "did you mean client_secret?"},
		{provider + "issuer: " + unset + ", client_secret: b}}", "providers.p.issuer: the variable"},
		{provider + "type: gogle, client_secret: b}}", `providers.p.type: "gogle" is not supported`},
		{provider + "type: " + unset + ", client_secret: b}}", "providers.p.type: the variable"},
		{provider + "type: microsoft, tenants: [" + unset + "], client_secret: b}}", "tenants[0]: the variable"},
		{provider + "type: microsoft, tenants: [contoso], client_secret: b}}", "is not a tenant id"},
		{served + "workloads: {w: {claims: {sub: a}, client: c}}", "workloads.w: needs the issuer"},
		{served + "url: " + unset + "\nlisten: :8080", "url: the variable"},
		{served + "ulr: https://mcp.example.com\nlisten: :8080", "ulr: unknown key"},
		{served + "url: mcp.example.com\ntls: {acme: true}", "url: must be an http"},
		{served + "listen: 8080", `listen: "8080" is not HOST:PORT`},
		{served + "tls: {cert_file: a, keyfile: b}", "tls.keyfile: unknown key"},
		{served + "registration: {mode: token, token: " + unset + "}", "registration.token: the variable"},
		{served + "keys: {rotate_every: 30m, publish_for: soon}", "keys.publish_for: "},
		{served + "tokens: {access_ttl: 60}", "tokens.access_ttl: "},
	} {
		t.Run(tt[1], func(t *testing.T) { wantFaults(t, loadToServe(t, tt[0], Overrides{}), tt[1]) })
	}
}

func TestAReplacedValueNeedsNoVariable(t *testing.T) {
	const text = "url: ${USHER_TEST_A}\ntokens:\n  access_ttl: ${USHER_TEST_B}"
	c := mustLoad(t, text, Overrides{URL: "https://mcp.example.com"}, "USHER_TOKENS_ACCESS_TTL=5m")
	equal(t, []string{c.URL, c.Tokens.AccessTTL.String()}, []string{"https://mcp.example.com", "5m0s"})
}

func TestAnUnknownKeyGetsTheNearest(t *testing.T) {
	const server = "servers: {a: {backend: 'http://127.0.0.1:1', "
	for _, tt := range [][2]string{
		{"tokens: {acess_ttl: 1h}", "did you mean access_ttl?"},
		{"tokens: {accessTTL: 1h}", "did you mean access_ttl?"},
		{"rate-limits: {}", "did you mean rate_limits?"},
		{"token: {}", "did you mean tokens?"},
		{"access_ttl: 1h", "it belongs at tokens.access_ttl"},
		{"acces_ttl: 1h", "it belongs at tokens.access_ttl"},
		{"allow: []", "it belongs at servers.NAME.allow or at providers.NAME.allow"},
		{"tokens.access_ttl: 1h", "nest the names, as in `tokens: {access_ttl: VALUE}`"},
		{"tls: {trusted_proxies: []}", "it belongs at network.trusted_proxies"},
		{"cors: {listen: x}", "it belongs at the top level (listen, not indented); the keys here are origins"},
		{"port: 8080", "write `listen: HOST:PORT`"},
		{"zebra: 1", "remove it, or look for the right one in docs/configuration.md"},
		{"servers: {a: {command: [x], environmnt: {A: b}}}", "write `env: {NAME: VALUE}`"},
		{"servers: {a: {command: x, arg: [b]}}", "the arguments follow the program in one list"},
		{"mcpServer: {}", "Usher's servers lie under `servers`"},
		{server + "write: [/srv]}}", "it belongs at servers.NAME.sandbox.write"},
		{server + "who: ['*']}}", "it belongs at servers.NAME.allow[0].who"},
		{server + "allow: [{users: [a], tools: [x]}]}}", `write ` + "`" + `who: ["user:NAME"`},
	} {
		t.Run(tt[0], func(t *testing.T) {
			_, err := load(t, tt[0], Overrides{})
			wantFaults(t, err, "unknown key; "+tt[1])
		})
	}
}

func TestWhatIsPastedFromAClientShowsTheRightForm(t *testing.T) {
	server := func(settings string) string { return "servers: {a: {" + settings + "}}" }
	for _, tt := range [][2]string{
		{server(`command: npx, args: [-y, "@a/b", /srv]`), `command: [npx, -y, "@a/b", /srv]`},
		{server(`command: x, args: "-y pkg"`), `command: [x, -y, pkg]`},
		{server(`command: x, args: [--api-key, hush, "--token=hush", "${K}"]`),
			`command: [x, --api-key, ..., --token=..., "${K}"]`},
		{server(`command: x, args: ["postgres://u:hush@db/a"]`), `command: [x, ...]`},
		{server(`url: "https://api.example/mcp"`), "write `backend: https://api.example/mcp`"},
		{server(`serverUrl: "https://api.example/mcp?key=hush"`), "write `backend: URL`"},
		{server(`command: x, type: stdio`), "a server with `command: [PROGRAM, ARGUMENT]` speaks stdio"},
		{server(`command: x, transport: {type: sse}`), "one with `backend: URL` speaks HTTP or SSE"},
		{server(`command: x, disabled: true`), "`allow: []`"},
		{server(`command: x, environment: {A: hush}`), "write `env: {NAME: VALUE}`"},
		{server(`command: x, envFile: .env`), "`env: {NAME: \"${NAME}\"}`"},
		{server(`command: x, env: [A=hush]`), "write each as `NAME: VALUE`"},
		{server(`command: x, alwaysAllow: []`), "remove it"},
		{server(`command: x, allow: {who: ["*"]}`), "begin each entry with a dash, as in `- who: ...`"},
		{"mcpServers:\n  a: {command: x}", "usher init --from FILE"},
		{`"mcpServers": {"a": {"command": "x"}}`, "usher init --from FILE"},
		{"servers:\n  mcpServers:\n    a: {command: x}", "belongs right under `servers`"},
		{"files: {command: x}", "belongs right under `servers`"},
		{"servers:\n  backend: http://127.0.0.1:1", "`servers: {NAME: {backend: VALUE}}`"},
		{"servers:\n  - name: a", "write each name as a key"},

		{`{"mcpServers": {"a": {"command": "x", "env": {"K": "hush"}}}, "theme": 1}`, "usher init --from usher.yaml"},
		{"// mine\n{\n\t\"servers\": {\"a\": {\"type\": \"http\", \"url\": \"x\"}, /* b */ },\n}",
			"usher init --from usher.yaml"},
		{`{"inputs": [], "servers": {"a": {"command": "x", "env": {"K": "${input:k}"}}}}`,
			"usher init --from usher.yaml"},
	} {
		t.Run(tt[0], func(t *testing.T) { wantFaults(t, loadToServe(t, tt[0], Overrides{}), tt[1]) })
	}
}

func TestASyntaxErrorNamesItsUsualCause(t *testing.T) {
	const server = "servers:\n  a:\n    "
	for _, tt := range [][2]string{
		{"```yaml\ndata: a\n```", ":1: is the fence of a code block"},
		{"tokens:\n\trefresh: true", ":2: is indented with a tab"},
		{"tokens:\n\u00a0\u00a0refresh: true", "no-break space"},
		{server + "command: [npx, -y, @a/hush]", ":3: put a value that begins with @ in quotes"},
		{server + "command: [x, ${KEY}]", ":3: inside [ ] or { }, put a variable in quotes"},
		{server + "allow:\n      - who: [*]\n        tools: [*]", ":4: put * in quotes"},
		{server + "consent_exempt: [a, !b]", ":3: put a value that begins with ! in quotes"},
		{server + "consent_exempt: [\n      a,\n      !b\n    ]", ":5: put a value that begins with ! in quotes"},
		{server + "allow: [{who: [a], tools: !b}]", ":3: put a value that begins with ! in quotes"},
		{server + "backend: npx -y hush", ":3: servers.a.backend: must be a URL; give a program as `command: "},
		{"data: a\n\n\"mcpServers\": {\n  \"a\": {}\n},", ":3: this is from an MCP client's file"},
		{"[mcp_servers.a]\ncommand = \"npx\"", ":1: this is from an MCP client's file"},
	} {
		t.Run(tt[1], func(t *testing.T) { wantFaults(t, loadToServe(t, tt[0], Overrides{}), tt[1]) })
	}
}

func TestSettingsMayBeJSON(t *testing.T) {
	c := mustLoad(t, `{"servers": {"args": {"command": ["x"]}}}`, Overrides{})
	equal(t, c.ServerNames(), []string{"args"})
}

func TestAMistypedVariableDrawsAWarning(t *testing.T) {
	for variable, want := range map[string]string{
		"USHER_DATABSE=hush":               "did you mean USHER_DATABASE?",
		"USHER_DATABASE_URL=hush":          "did you mean USHER_DATABASE?",
		"USHER_MASTERKEY_FILE=hush":        "did you mean USHER_MASTER_KEY_FILE?",
		"USHER_ACCESS_TTL=1h":              "did you mean USHER_TOKENS_ACCESS_TTL?",
		"USHER_URL_FILE=hush":              "only secrets have a _FILE twin, so set USHER_URL",
		"USHER_SERVERS_A_BACKEND=hush":     "set servers in the file, where ${NAME} takes a value from a variable",
		"USHER_PORT=8080":                  "set USHER_LISTEN to HOST:PORT",
		"USHER_PORT=tcp://10.0.0.1:8080":   "",
		"USHER_SERVICE_HOST=10.0.0.1":      "",
		"USHER_DATABSE=":                   "",
		"USHER_HOME=/srv":                  "",
		"USHER_CLIENT_SECRET_FILE=/secret": "",
		"USHER_DATA2=/srv":                 "", // the file refers to it
	} {
		t.Run(variable, func(t *testing.T) {
			var got []string
			for _, w := range mustLoad(t, "# ${USHER_DATA2}", Overrides{}, variable).Mistakes() {
				equal(t, w.Setting, strings.Split(variable, "=")[0])
				got = append(got, strings.TrimPrefix(w.Message, "Usher does not read this variable; "))
			}
			equal(t, strings.Join(got, "\n"), want)
		})
	}
}
