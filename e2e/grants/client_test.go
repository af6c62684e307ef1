package grants

import (
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/usher-mcp/usher/client"
	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/testenv/browser"
)

func TestDeviceLoginIsApprovedInChromium(t *testing.T) {
	t.Parallel()
	tab, u, home := browser.New(t), rig.Start(t, rig.Options{}), t.TempDir()
	output, err := os.Create(filepath.Join(home, "output"))
	check(t, err)
	defer func() { _ = output.Close() }()
	login := exec.CommandContext(t.Context(), rig.Binary(t), "login", "--grant", "device_code", u.MCP)
	login.Env, login.Stdout, login.Stderr = []string{"USHER_HOME=" + home}, output, output
	check(t, login.Start())
	var code []string
	rig.Eventually(t, "the user code", func() bool {
		text, err := os.ReadFile(output.Name())
		check(t, err)
		code = regexp.MustCompile(`The code is (\S+)\n`).FindStringSubmatch(string(text))
		return code != nil
	})

	tab.Open(u.URL+"/device").SignIn(rig.Admin, rig.Password).
		Do(chromedp.SendKeys(chromedp.CSS("#user_code"), strings.ToLower(code[1])))
	wantText(t, tab.Click("button.primary").Text(), code[1], u.MCP, "delete_note")
	wantText(t, tab.Allow("delete_note").Text(), "The device is connected")
	check(t, login.Wait())
	token := strings.TrimSpace(rig.Exec(t, login.Env, "", "token", u.MCP).OK())
	wantText(t, rig.CallTool(t, u.MCP, token, "whoami", nil).Want(200).Body, rig.Admin)
	rig.CallTool(t, u.MCP, token, "delete_note", nil).Want(403)
}

func TestTheClientExchangesBeforeItOpensABrowser(t *testing.T) {
	t.Parallel()
	s, tabs := newSite(t, settings{"": "tokens: {refresh_grace: 0s}", "notes": "consent_exempt: [status, write]"}), 0
	c, err := client.New(client.Config{
		ServerURL: s.at("notes"), Scopes: []string{"read"}, Store: client.FileStore(t.TempDir()), Output: io.Discard,
		OpenURL: func(address string) error {
			tabs++
			rig.Get(t, s.open(address).Allow().Want(303).Header.Get("Location")).Want(200)
			return nil
		},
	})
	check(t, err)
	transport := &mcp.StreamableClientTransport{Endpoint: s.at("notes"), OAuthHandler: c}
	session, err := mcp.NewClient(&mcp.Implementation{Name: "test", Version: "1"}, nil).
		Connect(t.Context(), transport, nil)
	check(t, err)
	defer func() { _ = session.Close() }()
	for _, step := range []struct {
		tool string
		tabs int
	}{{"read", 1}, {"status", 1}, {"write", 1}, {"read", 1}, {"wipe", 2}, {"status", 2}} {
		result, err := session.CallTool(t.Context(), &mcp.CallToolParams{Name: step.tool})
		check(t, err)
		wantText(t, rig.Text(t, result), "ran "+step.tool)
		want(t, "the number of tabs after "+step.tool, tabs, step.tabs)
	}
}
