package standalone

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestAuditCommand(t *testing.T) {
	t.Parallel()
	u, firstDay := rig.Start(t, rig.Options{}), time.Now().Add(-time.Hour).UTC().Format(time.DateOnly)
	token := machineToken(addMachine(t, u, "ci", u.MCP), u.MCP).Tokens().Access
	stored := func(flags ...string) (events []rig.Event) {
		check(t, json.Unmarshal([]byte(u.Run(append([]string{"audit", "--json"}, flags...)...).OK()), &events))
		return events
	}
	types := func(want string, flags ...string) {
		t.Helper()
		var got []string
		for _, e := range stored(flags...) {
			got = append(got, e.Type)
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%v gave %v, want %s", flags, got, want)
		}
	}
	u.Kill() // a security event is on the disk before its reply
	types("token_issued client_changed", "--client", "ci")

	u.Restart()
	rig.Get(t, u.URL+"/metrics").Want(404) // closed without a token, on loopback too
	rig.Get(t, u.URL+"/readyz").Want(200)
	rig.CallTool(t, u.MCP, token, "whoami", rig.JSON{"note": "confidential"}).Want(200)
	rig.CallTool(t, u.MCP, token, "=1+1\x1b[2J", nil)
	u.Stop() // and a call before the process ends
	if calls, logged := stored("--event", "tool_call"), u.Events(rig.Event{Type: "tool_call"}); len(calls) != 2 ||
		len(logged) != 2 || calls[1] != logged[0] {
		t.Fatalf("stored %+v, logged %+v", calls, logged)
	}
	types("tool_call tool_call token_issued", "--server", u.MCP, "--limit", "3",
		"--since", firstDay, "--until", time.Now().UTC().Format(time.DateOnly))
	types("", "--until", "1d")
	table, sheet := u.Run("audit").OK(), u.Run("audit", "--export", "csv").OK()
	wantText(t, table, u.MCP)
	wantText(t, sheet, ",whoami,allowed,")
	wantText(t, sheet, ",'=1+1 [2J,")
	for _, unwanted := range []string{"\x1b", "confidential", token} {
		if strings.Contains(table+sheet, unwanted) {
			t.Errorf("the output holds %q", unwanted)
		}
	}
	for flags, want := range map[string]string{
		"--since -5m":           "write it like",
		"--since 1h --until 2h": "ends before it begins",
		"--limit 0":             "at least 1",
	} {
		r := u.Run(strings.Fields("audit " + flags)...)
		if wantText(t, r.Stderr, want); r.Code == 0 {
			t.Errorf("%s succeeded", flags)
		}
	}
}

func TestMetrics(t *testing.T) {
	t.Parallel()
	const secret = "only-for-the-scraper"
	u := rig.Start(t, rig.Options{Env: []string{"USHER_METRICS_TOKEN=" + secret}})
	c := addMachine(t, u, "chosen", u.MCP)
	token := machineToken(c, u.MCP).Tokens().Access
	for _, wrong := range []string{"", "Bearer ", "Bearer " + secret + "x", "Basic " + secret, "Bearer " + token} {
		rig.Get(t, u.URL+"/metrics", "Authorization", wrong).Want(401)
	}
	rig.CallTool(t, u.MCP, token, "whoami", nil).Want(200)
	rig.CallTool(t, u.MCP, token, "chosen", nil)
	c.Post("/oauth/token", map[string][]string{"grant_type": {"chosen"}}).Want(400)
	for _, method := range []string{http.MethodGet, http.MethodConnect, "CHOSEN"} {
		for _, path := range []string{
			"/chosen",
			"//chosen/../chosen",
			"/oauth/register/chosen",
			"/.well-known/oauth-protected-resource/chosen",
			"/mcp/chosen",
			"/mcp?chosen",
		} {
			rig.Do(t, method, u.URL+path, "")
		}
	}

	text := rig.Get(t, u.URL+"/metrics", "Authorization", "Bearer "+secret).Want(200).Body
	if strings.Contains(strings.ToLower(text), "chosen") {
		t.Errorf("a label holds a caller's text:\n%s", text)
	}
	for _, line := range []string{
		`usher_tokens_issued_total{grant="client_credentials"} 1`,
		`usher_audit_events_total{event="token_issued"} 1`,
		`usher_audit_events_total{event="token_reuse_detected"} 0`,
		`usher_http_requests_total{code="401",route="/metrics"} 5`,
		`usher_http_response_seconds_count{route="/oauth/token"} 2`,
		`usher_audit_events_omitted_total 0`,
	} {
		wantText(t, text, "\n"+line+"\n")
	}
	wantText(t, text, fmt.Sprintf(`usher_tool_calls_total{decision="allowed",server=%q} `, u.MCP))
	page, err := os.ReadFile("../../docs/metrics.md")
	check(t, err)
	for _, name := range regexp.MustCompile(`# TYPE (usher_\w+)`).FindAllStringSubmatch(text, -1) {
		if !strings.Contains(string(page), "`"+name[1]+"`") {
			t.Errorf("docs/metrics.md lacks %s", name[1])
		}
	}
}
