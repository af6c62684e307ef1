package config

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"
)

const (
	oneServer   = "servers: {a: {backend: 'http://127.0.0.1:1/mcp'}}\n"
	oneProvider = "providers: {corp: {issuer: 'https://id.example', client_id: u, client_secret: s1, allow: ['*']}}\n"
)

func withServer(settings string) string { return "servers: {a: {" + settings + "}}\n" }

func reloaded(t *testing.T, before, after string) (*Config, Changes) {
	t.Helper()
	inForce, changes, err := mustLoad(t, before, Overrides{}).Reloaded(mustLoad(t, after, Overrides{}))
	if err != nil {
		t.Fatal(err)
	}
	return inForce, changes
}

func TestAReloadSaysWhatChanged(t *testing.T) {
	const backend = "backend: 'http://127.0.0.1:1/mcp', "
	const rules = backend + "allow: [{who: ['*'], tools: [x], arguments: {n: {max: 3}, p: ['/a/*']}}]"
	const corp = oneServer + oneProvider
	token := strings.Repeat("a", 24)
	for name, c := range map[string]struct{ before, after, applied, needRestart string }{
		"nothing":   {withServer(rules) + oneProvider, oneProvider + withServer(rules), "", ""},
		"a default": {oneServer, oneServer + "admins: []\ntokens: {access_ttl: 60m}", "", ""},
		"a lifetime": {oneServer, oneServer + "tokens: {access_ttl: 5m}",
			"tokens.access_ttl changed from 1h to 5m", ""},
		"a rate": {oneServer, oneServer + "rate_limits: {mcp: {rate: 2}}",
			"rate_limits.mcp.rate changed from 1000 to 2", ""},
		"admins": {oneServer, oneServer + "admins: ['user:pat']",
			"admins changed from [] to [user:pat]", ""},
		"a new provider":     {oneServer, corp, "providers.corp added", ""},
		"a removed provider": {corp, oneServer, "providers.corp removed", ""},
		"a secret":           {corp, strings.Replace(corp, "s1", "s2", 1), "providers.corp.client_secret changed", ""},
		"a default that means more when it is written": {
			corp, strings.Replace(corp, "allow", "max_unconfirmed: 24h, allow", 1),
			"providers.corp.max_unconfirmed changed", ""},
		"from all to none": {oneServer, withServer(backend + "allow: []"),
			"servers.a.allow changed from (unset) to []", ""},
		"from the default to nobody": {oneServer, oneServer + "personal_tokens: {who: []}",
			"personal_tokens.who changed", ""},
		"a linked account": {oneServer, withServer(backend + "user_auth: {oauth: {}}"),
			"servers.a.user_auth added", ""},
		"a sandbox's folder": {
			withServer("command: [cat], sandbox: {}"), withServer("command: [cat], sandbox: {read: [/srv]}"),
			"servers.a.sandbox.read changed from (unset) to [/srv]", ""},
		"the address": {oneServer, oneServer + "url: https://mcp.example",
			"", "url changed from http://127.0.0.1:8080 to https://mcp.example"},
		"both kinds in one section": {oneServer, oneServer + "tokens: {code_ttl: 1m, algorithm: EdDSA}",
			"tokens.code_ttl changed from 5m to 1m", "tokens.algorithm changed from ES256 to EdDSA"},
		"a secret that needs a restart": {
			oneServer + "metrics: {token: 1" + token + "}", oneServer + "metrics: {token: 2" + token + "}",
			"", "metrics.token changed"},
	} {
		t.Run(name, func(t *testing.T) {
			_, changes := reloaded(t, c.before, c.after)
			got := fmt.Sprint(changes.Applied, changes.NeedRestart)
			if want := "[" + c.applied + "] [" + c.needRestart + "]"; got != want {
				t.Errorf("got %s, want %s", got, want)
			}
		})
	}
}

func TestAChangeShowsNoSecret(t *testing.T) {
	settings := func(secret string) string {
		return strings.ReplaceAll(`
servers:
  a: {backend: "https://a.example/SECRET/mcp?key=SECRET", headers: {X-Key: SECRET}}
  b: {command: [cat, SECRET], env: {KEY: SECRET}, sandbox: false}
  c: {backend: "https://c.example", user_auth: {oauth: {client_id: u, client_secret: SECRET}}}
gateway: {approval_webhook: "https://hooks.example/SECRET"}
database: postgres://u:SECRET@db.example/usher
`, "SECRET", secret)
	}
	_, changes := reloaded(t, settings("hunter1"), settings("hunter2"))
	shown, err := json.Marshal(changes)
	if err != nil || strings.Contains(string(shown), "hunter") {
		t.Errorf("got %s and %v", shown, err)
	}
	if len(changes.Applied) != 6 || len(changes.NeedRestart) != 1 {
		t.Errorf("not every secret counts in %s", shown)
	}
}

func TestWhatNeedsARestartStaysOutOfForce(t *testing.T) {
	after := oneServer + oneProvider + "tokens: {access_ttl: 5m, refresh: false}\nnetwork: {strict_host_pin: true}\n"
	inForce, _ := reloaded(t, oneServer, after)
	if inForce.Tokens.AccessTTL != 5*time.Minute || !inForce.Tokens.Refresh {
		t.Errorf("the tokens' settings are %+v", inForce.Tokens)
	}
	if inForce.Network.StrictHostPin || inForce.Providers["corp"].StrictHostPin {
		t.Error("strict_host_pin is in force")
	}
	_, again, err := inForce.Reloaded(mustLoad(t, after, Overrides{}))
	if err != nil || len(again.Applied) != 0 || len(again.NeedRestart) != 2 {
		t.Errorf("a second reload gives %+v and %v", again, err)
	}
}

func TestThePortThatWasBoundIsNoChange(t *testing.T) {
	const text = oneServer + "listen: 127.0.0.1:0"
	running := mustLoad(t, text, Overrides{})
	running.SetPort(4321)
	inForce, changes, err := running.Reloaded(mustLoad(t, text, Overrides{}))
	if err != nil || len(changes.NeedRestart) != 0 || inForce.URL != "http://127.0.0.1:4321" {
		t.Errorf("got %+v and %v", changes, err)
	}
}

func TestAReloadCannotLeaveNoWayToSignIn(t *testing.T) {
	running := mustLoad(t, oneServer+oneProvider+"local_sign_in: false", Overrides{})
	_, _, err := running.Reloaded(mustLoad(t, oneServer, Overrides{}))
	if err == nil || !strings.Contains(err.Error(), "local_sign_in") {
		t.Errorf("got %v", err)
	}
}

func TestKnownSecretsKeepThoseOfEarlierSettings(t *testing.T) {
	text := withServer("backend: 'https://a.example', headers: {X-Key: '${A_KEY}'}")
	var known KnownSecrets
	for _, secret := range []string{"first-secret", "second-secret", "second-secret"} {
		known.Add(mustLoad(t, text, Overrides{}, "A_KEY="+secret))
	}
	if got := known.Hide("first-secret, second-secret"); got != "${A_KEY}, ${A_KEY}" || len(known.load()) != 2 {
		t.Errorf("got %q from %d secrets", got, len(known.load()))
	}
}

func TestAReloadIsRefusedOnceItsFileIsGone(t *testing.T) {
	running := mustLoad(t, oneServer+"second_factor: everyone", Overrides{})
	withoutFile := mustLoad(t, oneServer, Overrides{})
	withoutFile.File = ""
	if _, _, err := running.Reloaded(withoutFile); err == nil || !strings.Contains(err.Error(), "is gone") {
		t.Errorf("got %v", err)
	}
	if _, _, err := withoutFile.Reloaded(running); err != nil {
		t.Errorf("a new file is refused: %v", err)
	}
}
