package overview

import (
	"context"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"

	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/testenv/browser"
)

// busyMinute makes up the calls of a working team, the same each time.
func busyMinute(u team, ago int) map[store.ToolKey]*store.Usage {
	random := rand.New(rand.NewPCG(1, uint64(ago)))
	calls := map[store.ToolKey]*store.Usage{}
	for server, tools := range map[string][]string{"files": fileTools, "tracker": trackerTools} {
		for i, tool := range tools {
			usage := &store.Usage{Allowed: int64((20 + ago*7%23) / (i + 2)), Denied: int64((ago + i) % 17 / 16)}
			for range usage.Allowed {
				usage.AddDuration(1 + int64(random.ExpFloat64()*float64(len(server)*len(server)*(i%4+1))))
			}
			if server == "tracker" && ago%20 < 4 {
				usage.Failed = usage.Allowed / 3
			}
			calls[store.ToolKey{Server: u.URL + "/" + server + "/mcp", Tool: tool}] = usage
		}
	}
	return calls
}

// With -artifacts, go test keeps screenshots.
func TestTheOverviewInChromium(t *testing.T) {
	t.Parallel()
	u := startTeam(t)
	addHistory(t, u.Usher, 60, time.Minute, func(ago int) map[store.ToolKey]*store.Usage { return busyMinute(u, ago) })
	files := u.URL + "/files/mcp"
	rig.CallTool(t, files, tokenOf(t, u.Usher, "alice", files), "move_file", nil)

	tab := browser.New(t).Open(u.URL+"/admin").SignIn("bob", rig.Password)
	tab.Inspect("overview")
	tab.Click(`a[href="/admin?server=tracker"]`).Inspect("server")
	if text := tab.Click(`a[href$="tool=get_issue"]`).Text(); !strings.Contains(text, "Calls of get_issue on tracker") {
		t.Errorf("the tool's link leads to %s", text)
	}
}

func TestTheFrontPageInChromium(t *testing.T) {
	t.Parallel()
	u := startTeam(t)
	tab := browser.New(t).Open(u.URL)
	tab.Inspect("stranger")
	tab.Open(u.URL+"/login").SignIn("alice", rig.Password).Inspect("home")
	sees := func(text string) bool { return strings.Contains(tab.Text(), text) }

	tab.Do(chromedp.Click(chromedp.CSS(".copyable button")))
	rig.Eventually(t, "the button to say so", func() bool { return sees("Copied") })
	tab.Do(chromedp.Evaluate[chromedp.Void](`document.body.append(document.createElement("textarea"))`))
	pasteInto(tab, "textarea")
	pasted := browser.Run(tab, chromedp.Evaluate[string](`document.querySelector("textarea").value`))
	if pasted != u.URL+"/work/mcp" {
		t.Errorf("the clipboard holds %q", pasted)
	}

	const toolOfShortList = "close_issue"
	onDesktop := strings.Count(tab.Text(), toolOfShortList)
	tab.Do(chromedp.EmulateViewport(360, 720))
	if onDesktop == 0 || sees(toolOfShortList) {
		t.Errorf("the tools must fold on a phone, and only there: %s", tab.Text())
	}

	tab.Do(chromedp.Func(func(ctx context.Context, _ *chromedp.Target) error {
		params := emulation.SetScriptExecutionDisabledParams{Value: true}
		_, err := chromedp.Call(ctx, emulation.SetScriptExecutionDisabled, params)
		return err
	}))
	tab.Open(u.URL)
	for client, text := range map[string]string{
		"claude": "claude_desktop_config.json", "chatgpt": "Developer mode", "vs-code": ".vscode/mcp.json",
		"cursor": ".cursor/mcp.json", "codex": "codex mcp add work", "stdio": `"args": ["connect"`,
	} {
		tab.Do(chromedp.Click(chromedp.CSS(`[value="` + client + `"]`)))
		if !sees(text) || sees("claude mcp add") || sees("Copy") {
			t.Errorf("without script, the steps for %s are: %s", client, tab.Text())
		}
	}
}

// pasteInto pastes as a user would, which needs no permission to read the clipboard.
func pasteInto(tab *browser.Tab, selector string) {
	tab.Do(chromedp.Click(chromedp.CSS(selector)), chromedp.Func(func(ctx context.Context, _ *chromedp.Target) error {
		key := input.DispatchKeyEventParams{Type: "keyDown", Commands: []string{"paste"}}
		_, err := chromedp.Call(ctx, input.DispatchKeyEvent, key)
		return err
	}))
}
