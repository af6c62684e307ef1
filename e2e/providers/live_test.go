package providers

import (
	"encoding/json"
	"encoding/pem"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/usher-mcp/usher/e2e/live"
	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/testenv/browser"
)

// serveDocument publishes a client's metadata, and returns its URL and the file of its certificate.
func serveDocument(t *testing.T) (id, caFile string) {
	s := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(rig.JSON{
			"client_id":                  "https://" + r.Host + r.URL.Path,
			"client_name":                "TypeScript SDK",
			"token_endpoint_auth_method": "none",
			"redirect_uris":              []string{"http://127.0.0.1/callback"},
			"grant_types":                []string{"authorization_code", "refresh_token"},
		})
	}))
	t.Cleanup(s.Close)
	caFile = filepath.Join(t.TempDir(), "ca.pem")
	if err := os.WriteFile(
		caFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: s.Certificate().Raw}), 0o600,
	); err != nil {
		t.Fatal(err)
	}
	return s.URL + "/client.json", caFile
}

func TestTypeScriptClientSignsInAtOIDCProvider(t *testing.T) {
	t.Parallel()
	document, caFile := serveDocument(t)
	u := rig.New(t, rig.Options{})
	member := func(name, group string) rig.JSON {
		return rig.JSON{"email": name + "@example.com", "email_verified": true, "groups": []string{group}}
	}
	p := live.StartProvider(t, live.ProviderOptions{
		Clients:  []rig.JSON{live.ClientOf(u.URL, "corp")},
		Accounts: map[string]rig.JSON{"alice": member("alice", "eng"), "bob": member("bob", "sales")},
	})
	u.YAML = fmt.Sprintf(`
network: {allow_private: [127.0.0.1], ca_file: %q}
providers:
  corp: {issuer: %q, client_id: usher, client_secret: secret, allow: ["domain:example.com"]}
servers:
  everything:
    backend: %q
    path: /mcp
    allow:
      - {who: ["group:eng"], tools: [echo, get-sum]}
      - {who: ["group:sales"], tools: [echo]}
`, caFile, p.Issuer, live.Everything(t))
	u.Restart()

	atProvider := func(tab *browser.Tab, address string) *browser.Tab {
		return tab.Open(address).Click(`button[value="corp"]`)
	}
	wantTools := func(t *testing.T, c live.Client, want ...string) {
		t.Helper()
		got, err := c.Tools()
		if slices.Sort(got); err != nil || !slices.Equal(got, want) {
			t.Fatalf("got the tools %v and the error %v, want %v", got, err, want)
		}
	}
	// connect signs in once. Sent to authorize again, its person stops at the first page.
	connect := func(t *testing.T, account string) (live.Client, *browser.Tab) {
		tab, visits := browser.New(t), 0
		c, err := live.TypeScriptByDocument(t, u.MCP, document, func(address string) *url.URL {
			if visits++; visits > 1 {
				return tab.Open(address).URL()
			}
			atProvider(tab, address).Do(chromedp.SendKeys(`input[name="account"]`, account))
			if text := tab.Click("#continue").Text(); !tab.IsConsent() ||
				!strings.Contains(text, account+"@example.com") {
				t.Fatalf("want Usher's consent page for %s, got: %s", account, text)
			}
			return tab.Allow().URL()
		})
		if err != nil {
			t.Fatal(err)
		}
		return c, tab
	}

	t.Run("the provider's groups decide the tools", func(t *testing.T) {
		c, _ := connect(t, "alice")
		u.WantEvent(t, rig.Event{Type: "token_issued", User: "corp:alice", Client: document})
		wantTools(t, c, "echo", "get-sum")
		sum := rig.JSON{"a": 20, "b": 22}
		if text, err := c.Call("get-sum", sum); err != nil || !strings.Contains(text, "42") {
			t.Errorf("get-sum gave %q, %v", text, err)
		}
		p.SetAccount(t, "alice", member("alice", "sales"))
		c.Expire()
		wantTools(t, c, "echo")
		if text, err := c.Call("get-sum", sum); err == nil {
			t.Errorf("get-sum gave %q to a user who has left its group", text)
		}
	})
	t.Run("cancelling there is access_denied at the client", func(t *testing.T) {
		tab := browser.New(t)
		var asked, got url.Values
		_, err := live.TypeScriptByDocument(t, u.MCP, document, func(address string) *url.URL {
			request, err := url.Parse(address)
			if err != nil {
				t.Fatal(err)
			}
			back := atProvider(tab, address).Click("#cancel").URL()
			asked, got = request.Query(), back.Query()
			return back
		})
		if err == nil || !strings.HasPrefix(tab.URL().String(), asked.Get("redirect_uri")+"?") ||
			got.Get("error") != "access_denied" || got.Get("state") != asked.Get("state") || got.Get("iss") != u.URL {
			t.Errorf("the browser ended at %s, and the client with the error %v", tab.URL(), err)
		}
	})
	t.Run("a user removed there is refused at the next refresh", func(t *testing.T) {
		c, tab := connect(t, "bob")
		wantTools(t, c, "echo")
		tokens := c.Tokens()
		p.SetAccount(t, "bob", nil)
		c.Expire()
		if tools, err := c.Tools(); err == nil || !tab.IsSignIn() {
			t.Errorf("got the tools %v and the page %q, want to be asked to sign in", tools, tab.Text())
		}
		u.WantEvent(t, rig.Event{Type: "grant_revoked", User: "corp:bob", Client: document})
		rig.Ping(t, u.MCP, tokens.Access).Want(401)
	})
	if registered := u.Events(rig.Event{Type: "client_registered"}); len(registered) > 0 {
		t.Errorf("a client with a document registered: %v", registered)
	}
}
