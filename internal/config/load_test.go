package config

import (
	"bytes"
	"encoding/base64"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"
)

// load runs Load in a new folder that holds text as usher.yaml, with env as the only USHER_* variables.
func load(t *testing.T, text string, o Overrides, env ...string) (*Config, error) {
	t.Helper()
	t.Chdir(t.TempDir())
	for _, pair := range os.Environ() {
		if name, _, _ := strings.Cut(pair, "="); strings.HasPrefix(name, "USHER_") {
			t.Setenv(name, "")
		}
	}
	for _, pair := range env {
		name, value, _ := strings.Cut(pair, "=")
		t.Setenv(name, value)
	}
	if text != "" {
		write(t, DefaultFile, text)
	}
	return Load(o)
}

func mustLoad(t *testing.T, text string, o Overrides, env ...string) *Config {
	t.Helper()
	c, err := load(t, text, o, env...)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func write(t *testing.T, path, text string) string {
	t.Helper()
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func equal[T any](t *testing.T, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestDemoNeedsNoSettings(t *testing.T) {
	c := mustLoad(t, "", Overrides{Demo: true})
	equal(t, c.CheckServe(), nil)
	equal(t, c.Servers["mcp"], Server{
		Path:          "/mcp",
		Demo:          true,
		MaxProcesses:  32,
		ToolChanges:   "warn",
		IdleTimeout:   10 * time.Minute,
		DefaultScopes: []string{"mcp:tools", "mcp:resources", "mcp:prompts"},
	})
	equal(t, c.Resource(c.Servers["mcp"]), "http://127.0.0.1:8080/mcp")
}

func TestFlagBeatsVariableBeatsFile(t *testing.T) {
	const text, variable = "listen: 127.0.0.1:1", "USHER_LISTEN=127.0.0.1:2"
	equal(t, mustLoad(t, text, Overrides{}, "USHER_LISTEN=").Listen, "127.0.0.1:1")
	equal(t, mustLoad(t, text, Overrides{}, variable).Listen, "127.0.0.1:2")
	equal(t, mustLoad(t, text, Overrides{Listen: "127.0.0.1:3"}, variable).Listen, "127.0.0.1:3")
}

func TestProfileSetsDefaultsThatSettingsOverride(t *testing.T) {
	c := mustLoad(t, "", Overrides{})
	equal(t, c.Authorize, Authorize{SendIss: true})
	equal(t, c.RedirectRules().AppSchemes, true)
	equal(t, c.Registration.Mode, RegistrationOpen)

	c = mustLoad(t, "authorize: {require_state: false}\nprofile: Strict", Overrides{})
	equal(t, c.Authorize, Authorize{
		RequireResource:     true,
		ExactResource:       true,
		RefuseUnknownScopes: true,
		SendIss:             true,
	})
	equal(t, c.RedirectRules().AppSchemes, false)
	equal(t, c.Registration.Mode, RegistrationOff)
	equal(t, c.Tokens.RefreshGrace, 0)

	equal(t, mustLoad(t, "profile: strict", Overrides{}, "USHER_PROFILE=compatible").Authorize.RequireState, false)
	for _, profile := range []string{"compatible", "strict"} {
		c = mustLoad(t, "", Overrides{}, "USHER_PROFILE="+profile, "USHER_REGISTRATION_TOKEN=0123456789abcdef")
		equal(t, c.Registration.Mode, RegistrationToken)
	}
}

func TestValuesAreMadeCanonical(t *testing.T) {
	c := mustLoad(t, `%YAML 1.2
---
url: HTTPS://MCP.Example.com:443/
servers:
  a: &common
    backend: http://127.0.0.1:1/mcp
    default_scopes: mcp:tools:read
  "b":
    path: /b/
    backend: http://127.0.0.1:2/mcp
    <<: *common
authorize:
registration: {mode: off, token: 0000000000000007}
tokens: {refresh: No, refresh_idle_ttl: 1d12h, refresh_grace: 0, algorithm: eddsa}
cors: {origins: ["https://Bücher.example:443/"]}
rate_limits: {mcp: {rate: 0.5}}
`, Overrides{}, "USHER_NETWORK_TRUSTED_PROXIES=10.1.2.3/8, ::ffff:192.0.2.1")
	equal(t, c.Resource(c.Servers["a"]), "https://mcp.example.com/a/mcp")
	equal(t, c.Servers["b"], Server{
		Path:          "/b",
		Backend:       "http://127.0.0.1:2/mcp",
		MaxProcesses:  32,
		ToolChanges:   "warn",
		IdleTimeout:   10 * time.Minute,
		ClientRoots:   true,
		DefaultScopes: []string{"mcp:tools:read"},
	})
	equal(t, []string{c.Registration.Mode, c.Registration.Token}, []string{"off", "0000000000000007"})
	equal(t, c.Tokens, Tokens{
		CodeTTL:        5 * time.Minute,
		DeviceTTL:      15 * time.Minute,
		AccessTTL:      time.Hour,
		RefreshIdleTTL: 36 * time.Hour,
		RefreshMaxTTL:  90 * day,
		Format:         "jwt",
		Algorithm:      "EdDSA",
		DPoPNonce:      true,
	})
	equal(t, c.CORS.Origins, []string{"https://xn--bcher-kva.example"})
	equal(t, c.RateLimits.MCP, Limit{Rate: 0.5, Burst: 5000})
	equal(t, c.Network.Proxies, []netip.Prefix{
		netip.MustParsePrefix("10.0.0.0/8"), netip.MustParsePrefix("192.0.2.1/32"),
	})
}

func TestBackendArgumentKeepsTheServersOtherSettings(t *testing.T) {
	s := mustLoad(t, "servers: {mcp: {preserve_host: true}}", Overrides{Backend: "http://127.0.0.1:1/x"}).Servers["mcp"]
	equal(t, []any{s.Path, s.Backend, s.PreserveHost}, []any{"/mcp", "http://127.0.0.1:1/x", true})
}

func TestOnlyADerivedURLFollowsTheBoundPort(t *testing.T) {
	for given, want := range map[string]string{
		"":                        "http://[::1]:4321",
		"https://mcp.example.com": "https://mcp.example.com",
	} {
		c := mustLoad(t, "", Overrides{Listen: "[::1]:0", URL: given})
		c.SetPort(4321)
		equal(t, []string{c.Listen, c.URL}, []string{"[::1]:4321", want})
	}
}

func TestOnlyServingNeedsAURLAndAServer(t *testing.T) {
	wantError(t, mustLoad(t, "", Overrides{Listen: ":8080", Demo: true}).CheckServe(), "add --url")
	wantError(t, mustLoad(t, "", Overrides{}).CheckServe(), "no MCP server")
}

func TestPathsInTheFileStartAtItsFolder(t *testing.T) {
	dir := t.TempDir()
	c := mustLoad(t, "", Overrides{}, "USHER_CONFIG="+write(t, filepath.Join(dir, "u.yaml"), "data: d\ndatabase: u.db"))
	equal(t, []string{c.Data, c.Database}, []string{filepath.Join(dir, "d"), filepath.Join(dir, "u.db")})
}

func TestVariablesExpandToOneValue(t *testing.T) {
	const odd = "postgres://x\nprofile: strict # ${B}"
	const text = "database: ${A}\ntokens:\n  access_ttl: ${N}m\nregistration:\n  token: $${A}-$A-0123456789\n# ${UNSET}"
	c := mustLoad(t, text, Overrides{}, "A="+odd, "N=7")
	equal(t, []any{c.Database, c.Profile, c.Tokens.AccessTTL, c.Registration.Token},
		[]any{odd, "compatible", 7 * time.Minute, "${A}-$A-0123456789"})
}

func TestSecretsComeFromFilesAndStayOutOfReports(t *testing.T) {
	key := bytes.Repeat([]byte{0xfb}, 32)
	secret := func(text string) string { return write(t, filepath.Join(t.TempDir(), "secret"), text) }
	for _, encoding := range []*base64.Encoding{base64.StdEncoding, base64.RawURLEncoding} {
		c := mustLoad(t, "registration:\n  token: ${T}", Overrides{Backend: "http://127.0.0.1:1/mcp?key=hush"},
			"USHER_MASTER_KEY_FILE="+secret(encoding.EncodeToString(key)+"\n"),
			"USHER_ADMIN_PASSWORD_FILE="+secret("\ufeff hush hush \r\n"),
			"USHER_DATABASE_FILE="+secret("postgres://u:hush@db/u"),
			"T_FILE="+secret("hush-0123456789abcdef\n"))
		equal(t, c.MasterKey, key)
		equal(t, []string{c.AdminPassword, c.Database, c.Registration.Token},
			[]string{" hush hush ", "postgres://u:hush@db/u", "hush-0123456789abcdef"})
		for _, s := range c.Settings() {
			if strings.Contains(s.Value, "hush") {
				t.Errorf("the report shows %s", s.Key)
			}
		}
	}
}

func TestFilesFromWindowsReadTheSame(t *testing.T) {
	const text = "# für alle\ndata: dätä\nservers:\n  a:\n    backend: http://127.0.0.1:1/mcp\n"
	want := mustLoad(t, text, Overrides{})
	crlf := strings.ReplaceAll(text, "\n", "\r\n")
	forms := []string{crlf, "\ufeff" + crlf}
	for _, order := range []unicode.Endianness{unicode.LittleEndian, unicode.BigEndian} {
		for _, mark := range []unicode.BOMPolicy{unicode.UseBOM, unicode.IgnoreBOM} {
			encoded, err := unicode.UTF16(order, mark).NewEncoder().String(crlf)
			equal(t, err, nil)
			forms = append(forms, encoded)
		}
	}
	for _, form := range forms {
		equal(t, mustLoad(t, form, Overrides{}), want)
	}
}

func TestAFileOfCommentsSetsNothing(t *testing.T) {
	for _, text := range []string{"\n", "# nothing\n", "---\n# nothing\n"} {
		equal(t, mustLoad(t, text, Overrides{}).Listen, "127.0.0.1:8080")
	}
}

func TestClientRootsAreOnOnlyForABackend(t *testing.T) {
	for server, want := range map[string]bool{
		"command: [x]":                                       false,
		"command: [x], client_roots: true":                   true,
		"backend: 'http://127.0.0.1:1'":                      true,
		"backend: 'http://127.0.0.1:1', client_roots: false": false,
	} {
		t.Run(server, func(t *testing.T) {
			equal(t, mustLoad(t, "servers: {a: {"+server+"}}", Overrides{}).Servers["a"].ClientRoots, want)
		})
	}
}

func TestMaxOpenRequestsOfZeroIsRefused(t *testing.T) {
	_, err := load(t, "gateway: {max_open_requests: 0}", Overrides{})
	if err == nil || !strings.Contains(err.Error(), "gateway.max_open_requests: must be at least 1") {
		t.Errorf("got %v", err)
	}
}
