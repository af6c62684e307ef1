package importer

import (
	"regexp"
	"strings"
	"testing"
)

// inBrackets marks each secret in a test's text.
var inBrackets = regexp.MustCompile(`«.*?»`)

func unmarked(text string) string { return strings.NewReplacer("«", "", "»", "").Replace(text) }

// wantHidden checks that written has a variable for each marked part of want, and is otherwise the same.
func wantHidden(t *testing.T, written, want string) {
	t.Helper()
	equal(t, regexp.MustCompile(`\$\{\w+\}`).ReplaceAllString(written, "«»"), inBrackets.ReplaceAllString(want, "«»"))
}

func TestSecretsInArguments(t *testing.T) {
	for _, want := range []string{
		"--api-key|«hush»|--port|3000",
		"--token=«hu sh»",
		"--apiKey|«-hush»|--client-secret|«12345»|--db-password|«/hu/sh»",
		"--api-key «hush» --verbose",
		"-p|tools2024@1|pkg|-p|«hunter2024»|-p|8080:80|-t|stdio",
		"-e|SLACK_BOT_TOKEN=«hush»|-e|TEAM=T123|--env=PGPASSWORD=«hush2»",
		"--header|Authorization: Bearer «hush»|-H|X-Api-Key:«hush2»",
		"postgresql://app:«hu@sh»@db:5432/shop?sslmode=require",
		"--url=mongodb+srv://app:«hu/s#h»@db.example/shop",
		"postgresql://app:«p@ss/hush#1»@db:5432/shop?user=a@b",
		"pkg|--user|admin:«hush»|-u|zoe@example.com:«hush2»|--login=admin:«hush3»|--user|1000:1000|--user|admin",
		"redis://:«hush»@localhost:6379",
		"https://«hush»@git.example/repo.git",
		"app:«hush»@tcp(db:3306)/shop",
		"jdbc:mysql://db/shop?user=app&password=«hush»&ssl=true",
		"Server=db;User Id=app;Password=«hu sh»;Encrypt=true",
		"DefaultEndpointsProtocol=https;AccountKey=«hu/sh==»;EndpointSuffix=example",
		"host=db password='«hu sh»' dbname=shop",
		`--config|{"apiKey":"«hu\"sh»","pin":«1234»,"tokens":«["a", "b"]»,"mode":"fast"}`,
		`--config|"{\"githubToken\":\"«hush»\",\"mode\":\"fast\"}"`,
		"https://h.example/mcp?profile=team&apiKey=«hush»&x=«9f8e7d6c5b4a39281706f5e4d3c2b1a0»",
		"https://h.example/«3f2504e0-4f89-41d3-9a0c-0305e82c3301»/sse",
		"https://h.example/v1/«my-long-path-part-123»/mcp|https://h.example/token/«hush»",
		"«ghp_hushhushhush»|«sk-ant-hushhushhush»|«xoxb-hush-hush-hush»|«AKIAHUSHHUSHHUSHHUSH»",
		"«eyJhbGciOiJub25lIn0.eyJzdWIiOiJodXNoIn0.»|«wJalrXUtnFEMI/K7MDENG/bPxRfiCYq8Zk3vB1xT»",
		"--password=«$hush»",

		// None of these is one.
		"-y|@scope/auth-server@1.2.3|mcp-server-key-value-store|--model|claude-3-5-sonnet-20241022",
		"--max-tokens|4096|--auth|none|--auth|--verbose|--auth-type|oauth|--key-file|key.pem|--ssh-key|/keys/id_rsa",
		"--tenant-id|3f2504e0-4f89-41d3-9a0c-0305e82c3301|/data/3f2504e0-4f89-41d3-9a0c-0305e82c3301",
		"postgresql://app@db/shop|http://auth:8080/@me/mcp|ssh://git@git.example/repo|npm:pkg@1.0",
		"registry.example/mcp-auth:latest|image@sha256:" + strings.Repeat("9f8e7d6c", 8),
		"git+https://git.example/me/repo@" + strings.Repeat("9f8e7d6c", 5),
		"https://a1b2c3d4e5f6a7b8c9d0.example/mcp|MyCompanyProductionServer",
	} {
		t.Run(want, func(t *testing.T) {
			arguments := strings.Split(unmarked(want), "|")
			r := newMachine(t).entry(`{"command": "npx", "args": ` + asJSON(t, arguments) + `}`)
			wantHidden(t, r.settings(), "npx|"+want)
			r.keepsSecret("hush")
			equal(t, r.load().Servers["s"].Command[1:], arguments)
		})
	}
}

func TestSecretsInVariables(t *testing.T) {
	for _, want := range []string{
		"BRAVE_API_KEY=«hush»", "githubToken=«hush»", "DB_PASS=«1234»", "GITLAB_PAT=«hush»", "SENTRY_DSN=«hush»",
		"AUTH_HEADER=«Bearer hush»", "API_KEY_2=«hush»", "X=«ghp_hushhushhush»", "X=Bearer «hush-1»",
		"X=«usher_pat_hushhushhush»",
		"PASSCODE=«hush»", "SMTP_PSW=«hush»", "ACCESS_CODE=«hush»", "MAX_API_KEY=«hush»", "MIN_IO_SECRET=«hush»",
		"DATABASE_URL=postgres://app:«hush»@db/shop",
		"SLACK_WEBHOOK_URL=«https://hooks.example/hush»",
		"ALERTS=https://hooks.example/services/T01/«XXXXhushXXXXXXXXXXXX»?k=«hush-hush-hush-42»&page=2",
		`HEADERS={"Authorization": "Bearer «hush»", "Version": "2"}`,
		"PEM=«-----BEGIN RSA PRIVATE KEY----- hush -----END RSA PRIVATE KEY-----»",

		"API_KEY=", "USE_AUTH=basic", "AUTH_ENABLED=true", "TOKEN_URL=https://id.example/token", "AUTHOR=Zoe",
		"GOOGLE_APPLICATION_CREDENTIALS=/keys/google.json", "MAX_TOKENS=4096", "KEYBOARD=us",
		"AZURE_CLIENT_ID=3f2504e0-4f89-41d3-9a0c-0305e82c3301",
	} {
		t.Run(want, func(t *testing.T) {
			name, value, _ := strings.Cut(unmarked(want), "=")
			r := newMachine(t).entry(`{"command": "npx", "env": ` + asJSON(t, map[string]string{name: value}) + `}`)
			wantHidden(t, r.settings(), "npx; "+want)
			r.keepsSecret("hush")
			equal(t, r.load().Servers["s"].Env[name], value)
		})
	}
}

func TestTwoSecretsNeverShareAName(t *testing.T) {
	r := newMachine(t).file("", `{
		"a":   {"command": "npx", "env": {"API_KEY": "hush-1111", "TOKEN": "hush-2222", "B_KEY": "<YOUR_KEY_1234>"}},
		"b":   {"command": "npx", "env": {"API_KEY": "hush-3333", "api_key": "hush-4444", "B_KEY": "<YOUR_KEY_1234>"}},
		"c":   {"command": "npx", "env": {"SAME_KEY": "hush-1111", "X": "${TOKEN}"}, "args": ["plain/hush-3333"]},
		"usher": {"command": "npx", "env": {"USHER_MASTER_KEY": "hush-5555", "PWD": "hush-6666"}}}`)
	equal(t, r.variables(),
		"API_KEY A_TOKEN B_KEY B_API_KEY B_API_KEY_2 B_KEY_2 TOKEN MCP_USHER_MASTER_KEY MCP_USHER_PWD")
	r.keepsSecret("hush")
	cfg := r.load()
	equal(t, cfg.Servers["b"].Env["api_key"], "hush-4444")
	equal(t, cfg.Servers["c"].Env["SAME_KEY"], "hush-1111")
	equal(t, cfg.Servers["c"].Command[1], "plain/hush-3333")
}

func TestACommonPasswordIsNotLookedForElsewhere(t *testing.T) {
	r := newMachine(t).entry(`{"command": "npx", "args": ["server-postgres", "postgres://postgres:postgres@db"]}`)
	equal(t, r.settings(), "npx|server-postgres|postgres://postgres:${S_PASSWORD}@db")
}

func TestANameThatIsSetToAnotherValueIsPointedOut(t *testing.T) {
	m := newMachine(t)
	t.Setenv("API_KEY", "hush-of-another-service")
	r := m.entry(`{"command": "npx", "env": {"API_KEY": "hush"}}`)
	r.says("set already, to another value")
	r.keepsSecret("hush")
}
