package providers

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

// reloadingSite is a site whose file a test rewrites. Its server keeps a stream open for each GET.
type reloadingSite struct {
	site
	servers string
}

func newReloadingSite(t *testing.T, env ...string) reloadingSite {
	t.Parallel()
	backend := rig.NewBackend(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Method != http.MethodGet {
			rig.Answer(w, r)
			return
		}
		w.Header().Set("Content-Type", "text/event-stream")
		_, _ = io.WriteString(w, ": open\n\n")
		_ = http.NewResponseController(w).Flush()
		<-r.Context().Done()
	})
	servers := fmt.Sprintf("servers:\n  app: {backend: %q, path: /mcp, default: true}\n", backend.URL)
	u := rig.Start(t, rig.Options{YAML: servers, Env: env})
	return reloadingSite{site{u, newImitation(t), u.Register(t, nil)}, servers}
}

// corp returns the section providers, with the imitation as corp.
func (s reloadingSite) corp(allow string) string {
	const format = "providers: {corp: {issuer: %q, client_id: usher, client_secret: s, allow: [%q]}}\n"
	return fmt.Sprintf(format, s.p.URL, allow)
}

// reload rewrites the file, and waits for the log to say wanted.
func (s reloadingSite) reload(t *testing.T, yaml, wanted string) {
	t.Helper()
	before := len(s.Log())
	s.Reload(yaml)
	rig.Eventually(t, wanted+" in the log", func() bool { return strings.Contains(s.Log()[before:], wanted) })
}

// apply puts settings in force beside the server.
func (s reloadingSite) apply(t *testing.T, settings string) {
	t.Helper()
	s.reload(t, settings+s.servers, `"reloaded"`)
}

func TestAReloadAddsAProviderAndCutsItsUsersOff(t *testing.T) {
	s := newReloadingSite(t)
	s.apply(t, s.corp("group:eng"))
	annsBrowser, ann := s.p.login(t, s.Usher, s.client, "ann")
	bobsBrowser, bob := s.p.login(t, s.Usher, s.client, "bob")
	annsStream := rig.OpenStream(t, s.MCP, ann.Access)
	bobsStream := rig.OpenStream(t, s.MCP, bob.Access)
	wantCutOff := func(b *rig.Browser, tokens rig.Tokens, stream *rig.Stream) {
		t.Helper()
		rig.Ping(t, s.MCP, tokens.Access).Want(401)
		s.client.Refresh(tokens.Refresh, nil).WantError(400, "invalid_grant")
		stream.WantClosed()
		if !b.Open(s.URL + "/account").IsSignIn() {
			t.Error("the browser is still signed in")
		}
	}

	s.apply(t, s.corp("user:ann"))
	wantCutOff(bobsBrowser, bob, bobsStream)
	rig.Ping(t, s.MCP, ann.Access).Want(200)
	ann = s.client.Refresh(ann.Refresh, nil).Tokens()

	// Nothing was deleted, so a mistake can be taken back.
	s.apply(t, s.corp("group:eng"))
	rig.Ping(t, s.MCP, bob.Access).Want(200)
	s.client.Refresh(bob.Refresh, nil).Tokens()

	// Somebody is at the provider while it is removed.
	late := s.Browser(t)
	request := late.Post(late.Open(s.URL+"/login").Form("provider").With("provider", "corp")).Callback()
	s.apply(t, "")
	wantCutOff(annsBrowser, ann, annsStream)
	late.Open(s.p.approve(request, "ann", "eng")).Want(400).WantText("The settings changed")
	if late.Open(s.URL+"/login").HasButton("provider", "corp") {
		t.Error("the sign-in page still offers the provider")
	}
}

func TestAReloadThatFailsChangesNothing(t *testing.T) {
	s := newReloadingSite(t)
	s.apply(t, s.corp("group:eng"))
	_, ann := s.p.login(t, s.Usher, s.client, "ann")

	// This file loads. Only the last step of a reload finds that the sandbox would reach Usher's data.
	leaky := fmt.Sprintf("  leaky: {command: [cat], sandbox: {read: [%q]}}\n", s.Data)
	const strict = "tokens: {access_ttl: 5m}\nrate_limits: {mcp: {rate: 0.001, burst: 1}}\n"
	s.reload(t, s.corp("user:bob")+strict+s.servers+leaky, "servers.leaky.sandbox")

	rig.Ping(t, s.MCP, ann.Access).Want(200)
	rig.Ping(t, s.MCP, ann.Access).Want(200)
	if got := s.client.Refresh(ann.Refresh, nil).Want(200).JSON()["expires_in"]; got != 3600.0 {
		t.Errorf("a new token lasts %v seconds", got)
	}
}

func TestAProviderKeepsWhatItDiscoveredUntilItsConnectionChanges(t *testing.T) {
	secretFile := filepath.Join(t.TempDir(), "secret")
	s := newReloadingSite(t, "CORP_SECRET_FILE="+secretFile)
	s.apply(t, s.corp("group:eng"))
	s.p.login(t, s.Usher, s.client, "ann")
	s.p.quirks.Store(&quirks{replies: map[string]reply{"/.well-known/openid-configuration": serverError}})

	s.apply(t, s.corp("*"))
	s.p.login(t, s.Usher, s.client, "bob")

	const secret = "a-new-client-secret"
	if err := os.WriteFile(secretFile, []byte(secret), 0o600); err != nil {
		t.Fatal(err)
	}
	withNewSecret := strings.Replace(s.corp("*"), "client_secret: s", `client_secret: "${CORP_SECRET}"`, 1)
	s.reload(t, withNewSecret+s.servers, `"changed":["providers.corp.client_secret"]`)
	b := s.Browser(t)
	b.Post(b.Open(s.URL+"/login").Form("provider").With("provider", "corp")).Want(503)
	if strings.Contains(s.Log(), secret) {
		t.Error("the log has the secret")
	}
}

func TestAdminsFollowAReload(t *testing.T) {
	s := newReloadingSite(t)
	s.apply(t, s.corp("group:eng"))
	b, _ := s.p.login(t, s.Usher, s.client, "ann")
	b.Open(s.URL + "/admin/users").Want(403)

	s.apply(t, s.corp("group:eng")+`admins: ["group:eng"]`+"\n")
	b.Open(s.URL + "/admin/users").Want(200)

	s.apply(t, s.corp("group:eng"))
	b.Open(s.URL + "/admin/users").Want(403)
}
