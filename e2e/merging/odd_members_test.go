package merging_test

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/usher-mcp/usher/e2e/live"
	"github.com/usher-mcp/usher/e2e/rig"
)

// startOddMember serves a member with sessions, whose replies to tools/call are left to answer.
func startOddMember(t testing.TB, answer func(w http.ResponseWriter, tool, id string)) string {
	return rig.NewBackend(t, func(w http.ResponseWriter, r *http.Request) {
		var call struct {
			ID     json.RawMessage
			Method string
			Params struct{ Name string }
		}
		_ = json.NewDecoder(r.Body).Decode(&call) // a GET has no body
		result := `{"tools":[]}`
		w.Header().Set("Content-Type", "application/json")
		switch call.Method {
		case "initialize":
			w.Header().Set("Mcp-Session-Id", "session")
			result = `{"protocolVersion":"2025-06-18","capabilities":{"tools":{}}}`
		case "ping", "tools/list":
		case "tools/call":
			answer(w, call.Params.Name, string(call.ID))
			return
		case "notifications/initialized":
			w.WriteHeader(http.StatusAccepted)
			return
		default:
			w.WriteHeader(http.StatusMethodNotAllowed)
			return
		}
		fmt.Fprintf(w, `{"jsonrpc":"2.0","id":%s,"result":%s}`, call.ID, result)
	}).URL
}

func startBesideWorker(t *testing.T, odd string) (_ *rig.Usher, token string) {
	u := rig.Start(t, rig.Options{YAML: fmt.Sprintf("servers: {odd: {backend: %q}, old: {backend: %q}, "+
		"all: {merge: [odd, old]}}", odd, startWorker(t, "old", withSessions).URL)})
	return u, tokenForAll(t, u, rig.Admin)
}

func TestOneMembersOddRepliesLeaveTheConnectionOpen(t *testing.T) {
	t.Parallel()
	const head, failed = `{"jsonrpc":"2.0","id":$ID,`, "The server odd failed"
	longText := `"result":{"content":[{"type":"text","text":"` + strings.Repeat("x", 100_000)
	replies := map[string]struct{ body, want string }{
		"no_version":  {`{"id":$ID,"result":{"content":[{"type":"text","text":"fine"}]}}`, "fine"},
		"text_error":  {head + `"error":"no"}`, failed},
		"text_code":   {head + `"error":{"code":"E1","message":"no"}}`, failed},
		"half_code":   {head + `"error":{"code":1.5,"message":"no"}}`, failed},
		"odd_message": {head + `"error":{"code":1,"message":{}}}`, failed},
		"escape":      {head + `"result":{"a":"C:\dir"}}`, failed},
		"deep":        {head + `"result":{"a":` + strings.Repeat("[", 1001) + strings.Repeat("]", 1001) + "}}", failed},
		"cut":         {head + longText, failed},
		"late_id":     {`{"jsonrpc":"2.0",` + longText + `"}]},"id":"other"}`, failed},
		"listed_id":   {`{"jsonrpc":"2.0",` + longText + `"}]},"id":[$ID]}`, failed},
	}
	u, token := startBesideWorker(t, startOddMember(t, func(w http.ResponseWriter, tool, id string) {
		name, isStream := strings.CutSuffix(tool, "_streamed")
		body := strings.ReplaceAll(replies[name].body, "$ID", id)
		if isStream {
			w.Header().Set("Content-Type", "text/event-stream")
			body = "data: " + body + "\n\n"
		}
		_, _ = io.WriteString(w, body)
	}))
	typeScript := live.TypeScriptRooted(t, u.URL+"/all/mcp", token)
	for name, call := range map[string]func(tool string) string{
		withSessions:    connectSDK(t, u, token, withSessions).call,
		withoutSessions: connectSDK(t, u, token, withoutSessions).call,
		"TypeScript":    func(tool string) string { return outcomeOf(typeScript.Call(tool, nil)) },
	} {
		for tool, reply := range replies {
			for _, tool := range []string{tool, tool + "_streamed"} {
				if got := call("odd_" + tool); !strings.Contains(got, reply.want) || strings.Contains(got, "xxx") {
					t.Fatalf("%s: %s gives %.300s", name, tool, got)
				}
			}
		}
		wantParts(t, call("old_count"), "counted")
	}
}

func TestAToolsOwnHTTPErrorDoesNotRunItAgain(t *testing.T) {
	t.Parallel()
	var runs atomic.Int32
	u, token := startBesideWorker(t, startOddMember(t, func(w http.ResponseWriter, tool, _ string) {
		runs.Add(1)
		if tool == "missing" {
			http.Error(w, "paid, but the invoice was not found", http.StatusNotFound)
		} else {
			http.Error(w, "paid, but the checkout's session_id is wrong", http.StatusBadRequest)
		}
	}))
	c := connectPlainly(t, u, token)
	for _, tool := range []string{"odd_missing", "odd_wrong"} {
		wantParts(t, c.callTool(tool, nil), "The server odd failed", "may have run")
		if n := runs.Swap(0); n != 1 {
			t.Errorf("%s has run %d times", tool, n)
		}
	}
}

func TestACommandThatDiesDuringACallIsNamed(t *testing.T) {
	t.Parallel()
	piped := newCountedCommand(t, everythingScript)
	u := rig.Start(t, rig.Options{YAML: fmt.Sprintf(
		"servers: {piped: {command: %s}, all: {merge: [piped]}}", piped.YAML)})
	c := connectEliciting(t, u, tokenForAll(t, u, rig.Admin))
	messages := c.begin("piped_trigger-elicitation-request")
	for message := range messages {
		if message["method"] == "elicitation/create" {
			break
		}
	}
	for _, process := range piped.running() {
		_ = process.Kill() // that of Usher's own listing may have ended
	}
	var rest []rig.JSON
	for message := range messages {
		rest = append(rest, message)
	}
	wantParts(t, rig.Text(t, rest), `"isError":true`, "The server piped failed", "may have run")
}

func TestAMembers401And429CostOnlyItsCall(t *testing.T) {
	t.Parallel()
	u, token := startBesideWorker(t, startOddMember(t, func(w http.ResponseWriter, tool, _ string) {
		w.Header().Set("Retry-After", "7")
		w.WriteHeader(map[string]int{"locked": http.StatusUnauthorized, "busy": http.StatusTooManyRequests}[tool])
	}))
	for _, revision := range []string{withSessions, withoutSessions} {
		c := connectSDK(t, u, token, revision)
		wantParts(t, c.call("odd_locked"), "The server odd failed")
		wantParts(t, c.call("odd_busy"), "The server odd failed", "Try again in 7 seconds", "has not run")
		wantParts(t, c.call("old_count"), "counted")
	}
}

func TestAProvidersTokenThatHasRunOutCostsOnlyItsMember(t *testing.T) {
	t.Parallel()
	u := rig.New(t, rig.Options{})
	client := live.ClientOf(u.URL, "corp")
	client["grant_types"] = []string{"authorization_code"}
	p := live.StartProvider(t, live.ProviderOptions{
		Clients:       []rig.JSON{client},
		Accounts:      map[string]rig.JSON{"kim": {}},
		Configuration: rig.JSON{"ttl": rig.JSON{"AccessToken": 5}},
	})
	u.YAML = fmt.Sprintf(`providers:
  corp: {issuer: %q, client_id: usher, client_secret: secret, allow: ["*"]}
servers:
  mail: {backend: %[2]q, forward_token: corp}
  notes: {backend: %[2]q}
  all: {merge: [mail, notes]}
`, p.Issuer, startWorker(t, "old", withSessions).URL)
	u.Restart()
	signIn := func(page string) *rig.Page {
		b := u.Browser(t)
		return p.SignIn(b, b.Post(b.Open(page).Form("provider").With("provider", "corp")).Header.Get("Location"), "kim")
	}
	app := u.Register(t, nil)
	code := signIn(app.AuthorizeURL(url.Values{"resource": {u.URL + "/all/mcp"}})).Allow().Code()
	c := connectPlainly(t, u, app.Exchange(code, nil).Tokens().Access)

	page := u.URL + "/login?next=%2Faccount"
	rig.Eventually(t, "the token to run out", func() bool {
		return strings.Contains(c.callTool("mail_count", nil), page)
	})
	wantParts(t, c.callTool("mail_count", nil), "The server mail failed", "has not run")
	wantParts(t, c.callTool("notes_count", nil), "counted")
	if tools := c.names("tools"); !slices.Contains(tools, "mail_usher_allow_access") {
		t.Errorf("nothing in %s leads back to the member", tools)
	}
	wantParts(t, c.callTool("mail_usher_allow_access", nil), page)

	signIn(page)
	wantParts(t, c.callTool("mail_count", nil), "counted")
}
