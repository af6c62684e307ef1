package standalone

import (
	"bytes"
	"context"
	"net"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/live"
	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/oauth/dpop"
	"github.com/usher-mcp/usher/internal/testenv"
)

func read(t testing.TB, path string) string {
	text, err := os.ReadFile(filepath.Join(testenv.Root(t), path))
	check(t, err)
	return string(text)
}

// matches joins what pattern's group finds in text, and ends the test if that is nothing.
func matches(t testing.TB, pattern, text string) (all string) {
	t.Helper()
	for _, m := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		all += m[1]
	}
	if all == "" {
		t.Fatalf("nothing matches %s", pattern)
	}
	return all
}

// sample returns a page's code in one language.
func sample(t testing.TB, page, language string) string {
	return matches(t, "(?s)```"+language+"\n(.*?)```", read(t, "docs/"+page))
}

func cleanEnv(extra ...string) []string {
	return append(
		slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "USHER_") }),
		extra...,
	)
}

// background starts cmd, which must have the test's context. A test that fails shows its standard error.
func background(t testing.TB, cmd *exec.Cmd, env ...string) {
	var log bytes.Buffer
	cmd.Env, cmd.Stderr = cleanEnv(env...), &log
	check(t, cmd.Start())
	t.Cleanup(func() {
		if _ = cmd.Wait(); t.Failed() {
			t.Logf("%s wrote:\n%s", cmd.Path, &log)
		}
	})
}

func TestCurlWalkThrough(t *testing.T) {
	t.Parallel()
	for _, program := range []string{"bash", "curl", "jq", "openssl"} {
		if _, err := exec.LookPath(program); err != nil {
			testenv.Skip(t, program)
		}
	}
	u := rig.Start(t, rig.Options{})
	script := strings.ReplaceAll(sample(t, "curl.md", "sh"), "http://127.0.0.1:8080", u.URL)
	ctx, cancel := context.WithTimeout(t.Context(), rig.Patience)
	defer cancel()
	var stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, "bash", "-euo", "pipefail", "-c", script)
	cmd.Dir, cmd.Stderr = t.TempDir(), &stderr
	cmd.Env = cleanEnv("USHER_DATA="+u.Data, "no_proxy=*",
		"PATH="+filepath.Dir(rig.Binary(t))+string(os.PathListSeparator)+os.Getenv("PATH"))
	got, err := cmd.Output()
	if want := matches(t, `(?m)^# → (.*\n)`, script); err != nil || string(got) != want {
		t.Errorf("%v\ngot:\n%swant:\n%s%s", err, got, want, &stderr)
	}
}

// startFor runs Usher with the page's settings, for a server at addr.
func startFor(t testing.TB, addr string) (u *rig.Usher, resource string) {
	settings := strings.ReplaceAll(sample(t, "verifying.md", "yaml"), "127.0.0.1:3001", addr)
	return rig.Start(t, rig.Options{YAML: settings + "  other: {resource: https://other.example/mcp}\n"}),
		"http://" + addr + "/mcp"
}

func await(t testing.TB, resource string) {
	rig.Eventually(t, "the sample to listen", func() bool {
		return answers(&http.Client{Timeout: rig.Patience}, resource)
	})
}

// boundToken returns an access token that must not pass as a bearer token.
func boundToken(t *testing.T, u *rig.Usher, app *rig.Client, resource string) string {
	key, form := newKey(t), url.Values{
		"grant_type":    {"refresh_token"},
		"refresh_token": {app.Login(ask(resource, "whoami")).Refresh},
	}
	post := func(nonce string) *rig.Response {
		r := rig.Request(t, http.MethodPost, u.URL+"/oauth/token", "")
		check(t, dpop.Sign(r, key, "", nonce))
		return app.Post("/oauth/token", form, dpop.Header, r.Header.Get(dpop.Header))
	}
	return post(post("").Header.Get(dpop.NonceHeader)).Tokens().Access
}

// wantVerifier checks a server that has the tool whoami.
func wantVerifier(t *testing.T, u *rig.Usher, resource string) {
	await(t, resource)
	app := u.Register(t, nil)
	res := app.Exchange(app.Code(ask(resource, "openid whoami")), nil)
	access, elsewhere := res.Tokens().Access, app.Login(ask("https://other.example/mcp", "")).Access
	wantText(t, rig.CallTool(t, resource, access, "whoami", nil).Want(200).Body, rig.Admin)
	forged := access[:strings.LastIndex(access, ".")] + elsewhere[strings.LastIndex(elsewhere, "."):]
	for _, token := range []string{
		"", "nonsense", forged, elsewhere, boundToken(t, u, app, resource),
		res.JSON()["id_token"].(string), res.Tokens().Refresh,
	} {
		wantText(t, rig.Ping(t, resource, token).Want(401).Header.Get("WWW-Authenticate"), "resource_metadata=")
	}
	wantText(t, rig.CallTool(t, resource, app.Login(ask(resource, "mcp:prompts")).Access, "whoami", nil).Body, "scope")
}

func TestNodeSample(t *testing.T) {
	t.Parallel()
	addr := rig.FreeAddr(t)
	node := testenv.Node(t, "--input-type=module", "--eval", sample(t, "verifying.md", "js"))
	u, resource := startFor(t, addr)
	_, port, err := net.SplitHostPort(addr)
	check(t, err)
	background(t, node, "ISSUER="+u.URL, "PORT="+port)
	await(t, resource)

	token := u.Register(t, nil).Login(ask(resource, "")).Access
	u.Stop()
	rig.Ping(t, resource, token).Want(500)
	u.Restart()
	wantVerifier(t, u, resource)

	name, err := live.TypeScript(t, resource, func(target string) *url.URL {
		back, err := url.Parse(u.Browser(t).Approve(target, rig.Admin).Header.Get("Location"))
		check(t, err)
		return back
	}).Call("whoami", nil)
	check(t, err)
	wantText(t, name, rig.Admin)
}

func TestGoSample(t *testing.T) {
	t.Parallel()
	for line := range strings.Lines(sample(t, "verifying.md", "go")) {
		wantText(t, read(t, "examples/guard/main.go"), line)
	}
	program := filepath.Join(t.TempDir(), "guard.exe")
	if out, err := exec.Command(
		"go", "build", "-buildvcs=false", "-o", program, "../../examples/guard",
	).CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	addr := rig.FreeAddr(t)
	u, resource := startFor(t, addr)
	background(t, exec.CommandContext(t.Context(), program, "-listen", addr, "-issuer", u.URL))
	wantVerifier(t, u, resource)

	// The same program, registered at run time and with opaque tokens.
	addr = rig.FreeAddr(t)
	resource = "http://" + addr + "/mcp"
	proof, c := addServer(t, u, resource, "--opaque").Proof, addMachine(t, u, "server", resource)
	background(t, exec.CommandContext(t.Context(), program,
		"-listen", addr, "-issuer", u.URL, "-verification", proof, "-client-id", c.ID), "CLIENT_SECRET="+c.Secret)
	await(t, resource)
	u.Run("server", "verify", resource).OK()
	token := u.Register(t, nil).Login(ask(resource, "")).Access
	wantText(t, token[:6], "usher_")
	wantText(t, rig.CallTool(t, resource, token, "whoami", nil).Want(200).Body, rig.Admin)
}
