package gateway

import (
	"context"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
)

// audited is a gateway whose backend the test plays, with the events of its calls.
type audited struct {
	*server
	provider slowProvider
	events   []audit.Event
}

func startAudited(t *testing.T, answer transportFunc) *audited {
	a := new(audited)
	a.server = startDemo(t, &a.provider)
	a.backend.tools.stop()
	a.Audit = func(_ context.Context, e audit.Event) { a.events = append(a.events, e) }
	a.backend.Backend = scriptedBackend{a.backend.Backend, answer}
	return a
}

// post serves one message, and survives a broken connection as net/http does.
func (a *audited) post(ctx context.Context, message string) {
	defer func() {
		if cause := recover(); cause != nil && cause != any(http.ErrAbortHandler) {
			panic(cause)
		}
	}()
	r := httptest.NewRequestWithContext(ctx, http.MethodPost, "/mcp", strings.NewReader(message))
	r.Header.Set("Authorization", "Bearer token")
	r.Header.Set("Content-Type", mcpwire.TypeJSON)
	a.ServeHTTP(httptest.NewRecorder(), r)
}

func (a *audited) wantEnding(t *testing.T, outcome, reason string) {
	t.Helper()
	if len(a.events) != 1 {
		t.Fatalf("the events are %+v", a.events)
	}
	ending, isFinal := a.events[0].Progress.Latest()
	if !isFinal || ending.Outcome != outcome || !strings.HasPrefix(ending.Reason, reason) {
		t.Errorf("got %+v, final %v; want %q for %q", ending, isFinal, outcome, reason)
	}
}

func arriving(status int, contentType string, body io.Reader) *http.Response {
	header := http.Header{"Content-Type": {contentType}}
	return &http.Response{StatusCode: status, Header: header, ContentLength: -1, Body: io.NopCloser(body)}
}

const echoCall = `{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"echo"}}`

func TestTheOutcomeOfAReply(t *testing.T) {
	const failed = `{"jsonrpc":"2.0","id":1,"result":{"isError":true}}`
	const progress = `data: {"jsonrpc":"2.0","method":"notifications/progress"}` + "\n\n"
	for name, c := range map[string]struct {
		status                  int
		stream, breaks, encoded bool
		body                    string

		outcome, reason string
	}{
		"a result":        {status: 200, body: result, outcome: audit.OK},
		"a tool's error":  {status: 200, stream: true, body: progress + "data: " + failed, outcome: audit.ToolError},
		"an RPC error":    {status: 200, body: `{"id":1,"error":{"code":1}}`, outcome: audit.Error},
		"an HTTP error":   {status: 500, body: result, outcome: audit.Error, reason: "the server answered with"},
		"half a result":   {status: 200, body: result[:30], breaks: true, outcome: audit.Error},
		"a broken stream": {status: 200, stream: true, body: progress, breaks: true, outcome: audit.Error},
		"no response":     {status: 200, stream: true, body: progress, outcome: audit.Error},
		"broken later":    {status: 200, stream: true, body: "data: " + result + "\n\n", breaks: true, outcome: "ok"},
		"no backend":      {outcome: audit.Error, reason: "the MCP server behind this address did not answer"},

		"to be resumed": {status: 200, stream: true, body: "id: 1\n" + progress, reason: "no outcome: its stream"},
		"only accepted": {status: 202, reason: "no outcome: its response goes"},
		"unreadable":    {status: 200, encoded: true, body: result, reason: "no outcome: the reply is in"},
		"needs input":   {status: 200, body: `{"result":{"resultType":"input_required"}}`, reason: "no outcome"},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				a := startAudited(t, func(*http.Request) (*http.Response, error) {
					if c.status == 0 {
						return nil, backend.BadGateway("refused")
					}
					var body io.Reader = strings.NewReader(c.body)
					if c.breaks {
						body = io.MultiReader(body, iotest.ErrReader(io.ErrUnexpectedEOF))
					}
					reply := arriving(c.status, mcpwire.TypeJSON, body)
					if c.stream {
						reply.Header.Set("Content-Type", mcpwire.TypeEventStream)
					}
					if c.encoded {
						reply.Header.Set("Content-Encoding", "br")
					}
					return reply, nil
				})
				a.post(t.Context(), echoCall)
				a.wantEnding(t, c.outcome, c.reason)
			})
		})
	}
}

func TestTheOutcomeOfACallThatIsEndedFromOutside(t *testing.T) {
	cancellation := func(id string) func(*audited, context.CancelFunc) {
		return func(a *audited, _ context.CancelFunc) {
			a.post(context.Background(), string(mcpwire.Cancellation([]byte(id)).Bytes()))
		}
	}
	revoke := func(a *audited, _ context.CancelFunc) { a.provider.revoked.Store(true) }
	const refusal = `{"id":1,"error":{"code":0}}`
	for name, c := range map[string]struct {
		after time.Duration // the credentials take a second
		act   func(a *audited, hangUp context.CancelFunc)
		reply string // which the backend sends after a minute

		outcome, reason string
	}{
		"revoked before it is sent": {
			act: revoke, outcome: audit.Cancelled, reason: "never sent: its caller lost access",
		},
		"revoked in flight": {
			after: 2 * time.Second, act: revoke, outcome: audit.Cancelled, reason: "its caller lost access",
		},
		"the client hangs up": {
			after: 2 * time.Second, act: func(_ *audited, hangUp context.CancelFunc) { hangUp() },
			outcome: audit.Cancelled, reason: "the connection to the client closed",
		},
		"Usher stops": {
			after: 2 * time.Second, act: func(a *audited, _ context.CancelFunc) { a.inFlight.close() },
			outcome: audit.Cancelled, reason: "Usher stopped",
		},
		"a shutdown closes its connection": {
			after: 2 * time.Second, act: func(a *audited, hangUp context.CancelFunc) { a.Drain(); hangUp() },
			outcome: audit.Cancelled, reason: "Usher stopped",
		},
		"cancelled": {
			after: 2 * time.Second, act: cancellation("1"), reply: refusal,
			outcome: audit.Cancelled, reason: "the client cancelled it",
		},
		"cancelled in vain":    {after: 2 * time.Second, act: cancellation("1"), reply: result, outcome: audit.OK},
		"another is cancelled": {after: 2 * time.Second, act: cancellation("2"), reply: refusal, outcome: audit.Error},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				a := startAudited(t, func(r *http.Request) (*http.Response, error) {
					if body, _ := io.ReadAll(r.Body); string(body) != echoCall {
						return arriving(http.StatusAccepted, "", http.NoBody), nil
					}
					select {
					case <-r.Context().Done():
						return nil, r.Context().Err()
					case <-time.After(time.Minute):
						return arriving(http.StatusOK, mcpwire.TypeJSON, strings.NewReader(c.reply)), nil
					}
				})
				ctx, hangUp := context.WithCancel(t.Context())
				defer hangUp()
				go func() {
					time.Sleep(c.after)
					c.act(a, hangUp)
				}()
				a.post(ctx, echoCall)
				a.wantEnding(t, c.outcome, c.reason)
			})
		})
	}
}

func TestTheOutcomeOfACallUnderAnAlias(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := startAudited(t, func(r *http.Request) (*http.Response, error) {
			body, _ := io.ReadAll(r.Body)
			alias := mcpwire.Member(body, "id")
			if !mcpwire.IsString(alias) {
				t.Errorf("the backend got the id %s", alias)
			}
			event := "data: " + string(mcpwire.Response(alias, []byte(`{"isError":true}`)).Bytes()) + "\n\n"
			return arriving(http.StatusOK, mcpwire.TypeEventStream, strings.NewReader(event)), nil
		})
		a.Replicated = true
		a.post(t.Context(), echoCall)
		a.wantEnding(t, audit.ToolError, "")
	})
}

func TestAuditingTheUsualCallAllocatesOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := startDemo(t, anyToken{})
		x := &exchange{server: s, sent: true}
		x.HTTP = httptest.NewRequest(http.MethodPost, "/mcp", nil)
		x.Caller, _ = anyToken{}.Verify(t.Context(), "", "")
		x.Call, _ = mcpwire.Read([]byte(echoCall))
		source := strings.NewReader("")
		body := io.NopCloser(source)
		reply := arriving(http.StatusOK, mcpwire.TypeJSON, nil)
		defer func() { _ = reply.Body.Close() }()
		buffer := make([]byte, bufferSize)
		allocations := testing.AllocsPerRun(100, func() {
			source.Reset(result)
			reply.Body = body
			x.record = callRecord{}
			x.auditAllowed()
			x.noteSending()
			x.watchReply(reply, false)
			_, _ = reply.Body.Read(buffer)
			x.auditEnd()
		})
		if ending, _ := x.record.progress.Latest(); allocations > 1 || ending.Outcome != audit.OK {
			t.Errorf("got %+v with %v allocations", ending, allocations)
		}
	})
}

func TestAURIIsAuditedWithoutItsSecrets(t *testing.T) {
	for uri, want := range map[string]string{
		"file:///srv/a@b.txt":         "file:///srv/a@b.txt",
		"note:a@b":                    "note:a@b",
		"https://h/a@b?key=s@t":       "https://h/a@b?…",
		"https://h/#token=s":          "https://h/#…",
		"postgres://u:p@ss@h/db?a=b":  "postgres://…@h/db?…",
		"postgres://u:p/a?ss@h/db":    "postgres://…@h/db",
		"jdbc:mysql://u:pass@h/db":    "jdbc:mysql://…@h/db",
		"DATA:text/plain,the content": "DATA:…",
	} {
		if got := withoutSecrets(uri); got != want {
			t.Errorf("%s becomes %s, want %s", uri, got, want)
		}
	}
}

func TestACallThatGetsNoCredentialsIsOnRecord(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := startAudited(t, nil)
		a.provider.err = io.EOF
		a.post(t.Context(), echoCall)
		if len(a.events) != 1 {
			t.Fatalf("the events are %+v", a.events)
		}
		e := a.events[0]
		if e.Type != audit.RequestRefused || e.Tool != "echo" || !strings.Contains(e.Reason, "never sent") {
			t.Errorf("got %+v", e)
		}
	})
}

func TestASyntaxErrorIsAuditedWithoutWhatItQuotes(t *testing.T) {
	for argument, want := range map[string]string{
		`"\ud83dsecret"`: "invalid surrogate pair",
		`"\usecret"`:     "invalid escape sequence",
		`secret`:         "invalid character",
		`1,"key":2`:      "duplicate object member name",
	} {
		synctest.Test(t, func(t *testing.T) {
			a := startAudited(t, nil)
			a.post(t.Context(), strings.Replace(echoCall, `"echo"`, `"echo","arguments":{"key":`+argument+`}`, 1))
			if len(a.events) != 1 || a.events[0].Reason != "The body is not strict JSON: "+want {
				t.Errorf("%s leaves %+v", argument, a.events)
			}
		})
	}
}

func TestTheCallsThatWaitOnAStreamAreBoundedAndEndOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := startDemo(t, anyToken{})
		ended := map[string]int{}
		s.ToolCallEnded = func(_, _ string, ending audit.Ending) { ended[ending.Outcome]++ }
		calls := &sseCalls{set: s.inFlight}
		add := func(id string) (*audit.Progress, bool) {
			call := sentCall{server: s, isTool: true, tool: "echo", progress: new(audit.Progress)}
			return call.progress, calls.add(sseCall{sentCall: call, id: []byte(id)})
		}
		oldest, _ := add("1")
		for range maxSSECalls - 2 {
			add("2")
		}
		add("3")
		answered, _ := add(`"a"`)
		if ending, isFinal := oldest.Latest(); !isFinal || ending.Outcome != "" {
			t.Errorf("the oldest call has %+v", ending)
		}

		var watcher mcpwire.AnswerWatcher
		watcher.ExpectAll(calls.noteAnswer)
		watcher.Watch([]byte(`data: {"id":"a","method":"ping"}` + "\n\n" + `data: {"id":1,"result":{}}` + "\n\n" +
			`data: {"result":{"isError":true},"id":"a"}` + "\n\n"))
		calls.endCall(answered, audit.Error, "its POST failed")
		calls.noteCancellation([]byte("3"))
		calls.close(audit.Error, "the stream ended")
		want := map[string]int{audit.ToolError: 1, audit.Cancelled: 1, audit.Error: maxSSECalls - 2}
		if _, added := add("4"); added || !maps.Equal(ended, want) {
			t.Errorf("got %v; added after the end: %v", ended, added)
		}
	})
}
