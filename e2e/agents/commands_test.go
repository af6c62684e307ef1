package agents

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/usher-mcp/usher/e2e/rig"
)

// home is one machine that runs the client's commands.
type home struct {
	t   *testing.T
	dir string
	env []string
}

func newHome(t *testing.T, env ...string) *home {
	dir := t.TempDir()
	return &home{t, dir, append(env, "USHER_HOME="+dir)}
}

func (h *home) write(name, text string) (path string) {
	path = filepath.Join(h.dir, name)
	check(h.t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func (h *home) stored() string {
	text, err := os.ReadFile(filepath.Join(h.dir, "credentials.json"))
	check(h.t, err)
	return string(text)
}

func (h *home) run(args ...string) rig.Result { return rig.Exec(h.t, h.env, "", args...) }

func (h *home) fails(cause string, args ...string) {
	h.t.Helper()
	if r := h.run(args...); r.Code != 1 || !strings.Contains(r.Stderr, cause) {
		h.t.Errorf("usher %q gave %d, want a failure with %q:\n%s%s", args, r.Code, cause, r.Stdout, r.Stderr)
	}
}

func (h *home) command(args ...string) *exec.Cmd {
	cmd := exec.CommandContext(h.t.Context(), rig.Binary(h.t), args...)
	cmd.Env = append([]string{"PATH=" + os.Getenv("PATH")}, h.env...)
	return cmd
}

// connect runs usher connect, and returns what calls a tool through it and gives the text or the error.
func (h *home) connect(args ...string) func(tool string) string {
	ctx, cancel := context.WithTimeout(h.t.Context(), rig.Patience)
	h.t.Cleanup(cancel)
	host := mcp.NewClient(&mcp.Implementation{Name: "host", Version: "1"}, nil)
	session, err := host.Connect(ctx, &mcp.CommandTransport{
		Command: h.command(append([]string{"connect"}, args...)...),
	}, nil)
	check(h.t, err)
	h.t.Cleanup(func() { _ = session.Close() })
	return func(tool string) string {
		res, err := session.CallTool(ctx, &mcp.CallToolParams{Name: tool})
		if err != nil {
			return err.Error()
		}
		return rig.Text(h.t, res.Content)
	}
}

// login runs usher login, opens the address that it prints, and returns that.
func (h *home) login(s *site, args ...string) (address string) {
	log, err := os.Create(filepath.Join(h.dir, "log"))
	check(h.t, err)
	defer func() { _ = log.Close() }()
	cmd := h.command(append([]string{"login"}, args...)...)
	cmd.Env, cmd.Stderr = append(cmd.Env, "BROWSER=true"), log
	check(h.t, cmd.Start())
	rig.Eventually(h.t, "the address", func() bool {
		text, _ := os.ReadFile(log.Name())
		address = strings.TrimSpace(regexp.MustCompile(`\S+/oauth/authorize\S+\s`).FindString(string(text)))
		return address != ""
	})
	rig.Get(h.t, s.browser.In(h.t).Approve(address, rig.Admin).Want(303).Header.Get("Location")).Want(200)
	check(h.t, cmd.Wait())
	return address
}

func commandsProve(t *testing.T, s *site, service *rig.Client) {
	t.Run("--dpop binds a login, and its refreshes", func(t *testing.T) {
		h, app := newHome(t), s.at("app")
		wantText(t, h.login(s, app, "--dpop"), "dpop_jkt=")
		first := h.run("token", app)
		wantText(t, first.Stderr, "bound to a key")
		refused(t, rig.Ping(t, app, strings.TrimSpace(first.OK())), 401, "invalid_token", "send it as DPoP")

		h.write("credentials.json",
			regexp.MustCompile(`"expiry": ?"\d+`).ReplaceAllString(h.stored(), `"expiry":"2001`))
		wantText(t, h.connect(app)("read"), "ran read")
		second := strings.TrimSpace(h.run("token", app).OK())
		before, after := claims(t, strings.TrimSpace(first.Stdout)), claims(t, second)
		want(t, "whether it has refreshed", before["jti"] != after["jti"], true)
		want(t, "the key", rig.Text(t, after["cnf"]), rig.Text(t, before["cnf"]))
		h.run("logout", app).OK()
		want(t, "whether the key is left", strings.Contains(h.stored(), "dpop_key"), false)
	})
	t.Run("a server that requires it needs no flag", func(t *testing.T) {
		h, flags := newHome(t, "USHER_CLIENT_SECRET="+service.Secret),
			[]string{s.at("strict"), "--grant", "client_credentials", "--client-id", service.ID}
		wantText(t, h.connect(flags...)("write"), "ran write")
		wantText(t, h.run(append([]string{"doctor", "--login"}, flags...)...).OK(), "the server took the token")
	})
	t.Run("--dpop does not settle for a stored bearer token", func(t *testing.T) {
		h, args := newHome(t, "USHER_CLIENT_SECRET="+service.Secret),
			[]string{"token", s.at("app"), "--json", "--grant", "client_credentials", "--client-id", service.ID}
		wantText(t, h.run(args...).OK(), `"Bearer"`)
		wantText(t, h.run(append(args, "--dpop")...).OK(), `"DPoP"`)
	})
}

func commandsReadAnAssertion(t *testing.T, s *site, job, pod, stranger string) {
	h, app := newHome(t), s.at("app")
	file := h.write("jwt", job+"\n")
	token := func() string { return strings.TrimSpace(h.run("token", app, "--assertion-file", file).OK()) }
	opens(t, app, token(), "read", "write")
	wantText(t, h.run("doctor", app, "--login", "--assertion-file", file).OK(), "the server took the token")
	want(t, "whether the assertion is stored", strings.Contains(h.stored(), job), false)

	// One process, whose token stops working after the platform has replaced the file.
	call := h.connect(app, "--assertion-file", file)
	wantText(t, call("write"), "ran write")
	h.write("jwt", pod)
	s.Run("client", "set", "ci", "--disabled").OK()
	defer func() { s.Run("client", "set", "ci", "--disabled=false").OK() }()
	wantText(t, call("read"), "ran read")
	s.WantEvent(t, rig.Event{Type: "tool_call", User: "client:pod", Tool: "read"})
	want(t, "whether it still writes", strings.Contains(call("write"), "ran write"), false)
	opens(t, app, token(), "read")

	h.fails("no workload admits", "token", app, "--assertion-file", h.write("jwt", stranger))
	h.fails("the assertion is empty", "token", app, "--assertion-file", h.write("jwt", "\n"))
	h.fails("--assertion-file", "token", app, "--assertion-file", file+".absent")
}

func commandsTradeAnIDToken(t *testing.T, s *site, p *issuer, agent *rig.Client, backend *rig.Backend) {
	h, app := newHome(t, "USHER_CLIENT_SECRET="+agent.Secret, "USHER_IDP_CLIENT_SECRET=desk-secret"), s.at("app")
	flags := []string{
		app,
		"--client-id", "agent",
		"--idp-issuer", p.URL,
		"--idp-client-id", "desk",
		"--id-token-file", h.write("id", "id-token-of-gil\n"),
	}
	wantText(t, h.connect(append(flags, "--dpop")...)("read"), "ran read")
	want(t, "the user", backend.Last(t).Header.Get("X-Forwarded-User"), "corp:gil")
	wantText(t, h.run(append([]string{"doctor", "--login"}, flags...)...).OK(), "the server took the token")

	token := append([]string{"token"}, flags...)
	h.write("id", "id-token-of-hal")
	opens(t, app, strings.TrimSpace(h.run(token...).OK()), "read")
	s.WantEvent(t, rig.Event{Type: "token_issued", User: "corp:hal", Detail: "jwt_bearer"})
	want(t, "whether the ID token is stored or logged", strings.Contains(h.stored()+s.Log(), "id-token-of"), false)
	h.write("id", "expired")
	h.fails("not for this user", token...)
	h.fails("--id-token-file", token[:len(token)-2]...)
}
