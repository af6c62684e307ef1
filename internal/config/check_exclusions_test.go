package config

import "testing"

func TestExclusionsLoadOnlyWhereTheyAreEnforced(t *testing.T) {
	server := func(text string) string { return "servers: {a: {backend: 'http://127.0.0.1:1', " + text + "}}" }
	rule := func(text string) string { return server("allow: [{" + text + "}]") }
	foreign := func(who string) string {
		return server("issuer: 'https://id.example.com', allow: [{who: ['*', '" + who + "'], tools: [x]}]")
	}
	own := func(text string) string { return "servers: {a: {resource: 'https://a.example', " + text + "}}" }
	provider := func(text string) string {
		return "providers: {a: {issuer: 'https://id.example.com', client_id: a, client_secret: hush, " + text + "}}"
	}
	const unsupported = "cannot exclude"
	for text, want := range map[string]string{
		rule("who: ['*', '!group:temps'], tools: ['*', '!delete_*'], prompts: ['*', '!x']"):   "",
		server("scopes: {safe: ['*', '!delete_*']}, consent_exempt: ['read_*', '!read_key']"): "",
		own("allow: [{who: ['*', '!user:bob'], tools: ['*', '!delete_*']}]"):                  "",
		foreign("!user:bob"):                   "",
		"servers: {a: {command: [x, '!arg']}}": "",

		rule("who: ['!group:temps'], tools: [x]"):  "who: has only exclusions",
		rule("who: ['*'], tools: ['!delete_*']"):   "tools: has only exclusions",
		rule("who: ['*'], prompts: ['!x']"):        "prompts: has only exclusions",
		server("scopes: {safe: ['!delete_*']}"):    "scopes.safe: has only exclusions",
		server("consent_exempt: ['!delete_*']"):    "consent_exempt: has only exclusions",
		rule("who: ['*', '!*'], tools: [x]"):       "who[1]: excludes everything",
		rule("who: ['*'], tools: ['*', '!*']"):     "tools[1]: excludes everything",
		rule("who: ['*', '!bob'], tools: [x]"):     `who[1]: "bob" names nobody`,
		rule("who: ['*'], tools: ['*', '!']"):      "tools[1]: write the ! once",
		rule("who: ['*'], tools: ['*', '! wipe']"): "tools[1]: write the ! once",
		rule("who: ['*'], tools: ['*', ' !wipe']"): "tools[1]: write the ! once",
		rule("who: ['*'], tools: ['*', '!!wipe']"): "tools[1]: write the ! once",
		rule("who: ['*'], tools: ['*', '!a, !b']"): "tools[1]: write the ! once",
		"admins:\n  - user:a\n  - !user:b x":       "quote a value that starts with !",

		rule("who: ['*'], tools: ['*', '!mcp:tools:read']"):                            "",
		server("scopes: {edit: [x]}, allow: [{who: ['*'], tools: ['*', '!edit']}]"):    "",
		server("approve: [{tools: ['*', '!mcp:tools:read'], by: ['*', '!user:bob']}]"): "",
		server("limits: [{tools: ['*', '!ping'], rate: 1, burst: 1}]"):                 "",

		rule("who: ['*'], tools: ['*', '!mcp:tools:write']"):          "tools[1]: would take nothing away",
		rule("who: ['*'], tools: ['*', '!mcp:tools']"):                "tools[1]: excludes everything",
		rule("who: ['*'], tools: ['*', '!delete_*, drop_*']"):         "tools[1]: has a comma",
		server("scopes: {edit: ['*', '!mcp:tools:read']}"):            "edit[1]: names a scope",
		server("scopes: {edit: [x]}, consent_exempt: ['*', '!edit']"): "consent_exempt[1]: names a scope",
		server("limits: [{tools: ['!ping'], rate: 1, burst: 1}]"):     "tools: has only exclusions",

		rule("who: ['*'], resources: ['*', '!file:///secret/*']"): "resources[1]: " +
			"a server can know a resource by many URIs",

		own("allow: [{who: ['*'], prompts: ['*', '!x']}]"): "prompts: can only be",
		foreign("!group:temps"):                            "who[1]: another issuer's token may leave out",
		foreign("!domain:example.com"):                     "who[1]: another issuer's token may leave out",

		own("tools: [a, '!b']"):                                                    "tools[1].name: " + unsupported,
		server("default_scopes: ['mcp:tools', '!wipe']"):                           "default_scopes[1]: " + unsupported,
		server("exchange_from: [{server: b, clients: [c, '!d'], scopes: [x]}]"):    "clients[1]: " + unsupported,
		server("exchange_from: [{server: b, clients: [c], scopes: [x, '!wipe']}]"): "scopes[1]: " + unsupported,
		provider("allow: ['*', '!user:bob']"):                                      "allow[1]: " + unsupported,
		provider("allow: ['*'], scopes: [openid, '!groups']"):                      "scopes[1]: " + unsupported,
		"admins: ['group:ops', '!user:bob']":                                       "admins[1]: " + unsupported,
		"client_metadata: {allow_domains: [example.com, '!a.example.com']}":        "allow_domains[1]: " + unsupported,
		"client_metadata: {deny_domains: [example.com, '!a.example.com']}":         "deny_domains[1]: " + unsupported,
		"network: {allow_private: [10.0.0.0/24, '!db.internal']}":                  "allow_private[1]: " + unsupported,
		"workloads: {ci: {issuer: 'https://ci.example', client: c, " +
			"claims: {sub: job, ref: '!refs/pull/*'}}}": "claims.ref: " + unsupported,
	} {
		t.Run(text, func(t *testing.T) {
			_, err := load(t, text, Overrides{})
			if want == "" {
				equal(t, err, nil)
			} else {
				wantError(t, err, want)
			}
		})
	}
}
