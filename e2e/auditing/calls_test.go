package auditing

import (
	"compress/gzip"
	"context"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/testenv"
)

const secretResult = "a result that is nobody's business"

// scripted is a backend that answers each tool as its name says. The tool slow waits for release.
func scripted(release <-chan struct{}) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		var call struct {
			ID     json.RawMessage
			Method string
			Params struct{ Name string }
		}
		body, _ := io.ReadAll(r.Body)
		_ = json.Unmarshal(body, &call) // a GET has no body
		respond := func(out io.Writer, text string, isError bool) {
			_, _ = fmt.Fprintf(out, `{"jsonrpc":"2.0","id":%s,"result":{"content":[{"type":"text","text":%q}],`+
				`"structuredContent":{"isError":%t},"isError":%t}}`, call.ID, text, !isError, isError)
		}
		w.Header().Set("Content-Type", "application/json")
		switch call.Params.Name {
		case "large":
			respond(w, strings.Repeat(`"isError":false`, 200_000), true)
		case "zipped":
			w.Header().Set("Content-Encoding", "gzip")
			zipped := gzip.NewWriter(w)
			respond(zipped, secretResult, true)
			_ = zipped.Close()
		case "streamed":
			w.Header().Set("Content-Type", "text/event-stream")
			_, _ = fmt.Fprintf(w, `data: {"jsonrpc":"2.0","id":%s,"method":"ping"}`+"\n\ndata: ", call.ID)
			respond(w, secretResult, false)
			_, _ = io.WriteString(w, "\n\n")
		case "crash":
			http.Error(w, secretResult, http.StatusInternalServerError)
		case "invented":
			_, _ = fmt.Fprintf(w, `{"jsonrpc":"2.0","id":%s,"error":{"code":-32602,"message":"unknown"}}`, call.ID)
		case "slow":
			select {
			case <-release:
				respond(w, secretResult, true)
			case <-r.Context().Done():
			}
		case "endless":
			<-r.Context().Done()
		default:
			if call.Method == "resources/read" || call.Method == "prompts/get" {
				respond(w, secretResult, false)
				return
			}
			r.Body = io.NopCloser(strings.NewReader(string(body)))
			rig.Answer(w, r)
		}
	}
}

func TestCallsAreAuditedWithTheirOutcome(t *testing.T) {
	u := start(t, "    backend: %s\n    audit_arguments: [path]\n", rig.NewBackend(t, scripted(nil)).URL)
	_, tokens := login(t, u, rig.Admin)
	const traceID = "0af7651916cd43dd8448eb211c80319c"
	outcomes := map[string]string{
		"echo": "ok", "streamed": "ok", "large": "tool_error", "zipped": "tool_error",
		"crash": "error", "invented": "error",
	}
	for tool := range outcomes {
		arguments := rig.JSON{"path": "/" + tool, "password": "hunter2"}
		rig.CallTool(t, u.MCP, tokens.Access, tool, arguments, "Traceparent", "00-"+traceID+"-00f067aa0ba902b7-01")
	}
	rig.Call(t, u.MCP, tokens.Access, "resources/read", rig.JSON{"uri": "db://u:hunter2@h/t?key=hunter2"}).Want(200)
	rig.Call(t, u.MCP, tokens.Access, "prompts/get", rig.JSON{"name": "greet"}).Want(200)

	for _, e := range awaitStored(t, u, len(outcomes), "--event", "tool_call", "--server", "files") {
		isWhole := e.Decision == "allowed" && e.User == rig.Admin && e.DurationMS > 0 && e.TraceID == traceID
		if !isWhole || e.Outcome != outcomes[e.Tool] || !strings.Contains(string(e.Arguments), `"/`+e.Tool+`"`) {
			t.Errorf("got %+v with %s", e, e.Arguments)
		}
	}
	wantText(t, awaitStored(t, u, 1, "--search", "invented")[0].Reason, "no such tool")
	wantText(t, awaitStored(t, u, 1, "--event", "resource_read", "--outcome", "ok")[0].Detail, "db://…@h/t?…")
	wantText(t, awaitStored(t, u, 1, "--event", "prompt_get", "--outcome", "ok")[0].Detail, "greet")
	wantText(t, u.Run("audit", "--outcome", "tool_error").OK(), `allowed; {"path":"/large"}; tool_error in `)
	everything := u.Log() + u.Run("audit", "--export", "jsonl").OK()
	if strings.Contains(everything, "hunter2") || strings.Contains(everything, secretResult) {
		t.Errorf("a secret or a result is on record:\n%s", everything)
	}

	metrics := rig.Get(t, u.URL+"/metrics", "Authorization", "Bearer "+metricsToken).Want(200).Body
	wantText(t, metrics,
		fmt.Sprintf(`usher_tool_calls_total{decision="allowed",server=%q} 6`, u.MCP),
		fmt.Sprintf(`usher_tool_call_outcomes_total{outcome="ok",server=%q,tool="echo"} 1`, u.MCP),
		fmt.Sprintf(`usher_tool_call_outcomes_total{outcome="error",server=%q,tool=""} 2`, u.MCP),
		fmt.Sprintf(`usher_tool_call_duration_seconds_count{server=%q,tool="echo"} 1`, u.MCP))
}

// callInBackground starts a call whose reply does not matter, and returns the function that hangs up.
func callInBackground(t *testing.T, u *rig.Usher, token, tool string) context.CancelFunc {
	ctx, hangUp := context.WithCancel(t.Context())
	body := `{"jsonrpc":"2.0","id":"` + tool + `","method":"tools/call","params":{"name":"` + tool + `"}}`
	request := rig.Request(t, http.MethodPost, u.MCP, body,
		"Authorization", "Bearer "+token, "Content-Type", "application/json").WithContext(ctx)
	go func() {
		if reply, err := http.DefaultClient.Do(request); err == nil {
			_ = reply.Body.Close()
		}
	}()
	return hangUp
}

func TestASlowCallIsOnRecordWhileItRuns(t *testing.T) {
	t.Parallel()
	t.Run("SQLite", func(t *testing.T) { testSlowCalls(t, "") })
	t.Run("PostgreSQL", func(t *testing.T) { testSlowCalls(t, testenv.Postgres(t).NewDatabase(t)) })
}

func testSlowCalls(t *testing.T, database string) {
	release := make(chan struct{})
	u := rig.Start(t, rig.Options{
		Args:     []string{rig.NewBackend(t, scripted(release)).URL},
		Env:      []string{"USHER_MASTER_KEY=" + base64.StdEncoding.EncodeToString(make([]byte, 32))},
		Database: database,
	})
	_, tokens := login(t, u, rig.Admin)
	callInBackground(t, u, tokens.Access, "slow")
	callInBackground(t, u, tokens.Access, "endless")
	hangUp := callInBackground(t, u, tokens.Access, "endless")
	awaitStored(t, u, 3, "--event", "tool_call")

	close(release)
	hangUp()
	if e := awaitStored(t, u, 1, "--outcome", "tool_error")[0]; e.Tool != "slow" || e.DurationMS < 500 {
		t.Errorf("got %+v", e)
	}
	awaitStored(t, u, 1, "--outcome", "cancelled")
	u.WantEvent(t, rig.Event{Type: "call_ended", Tool: "slow"})
	u.Kill()
	awaitStored(t, u, 3, "--event", "tool_call")
	if logged := u.Events(rig.Event{Type: "tool_call"}); len(logged) != 3 {
		t.Errorf("the log has %+v", logged)
	}
}
