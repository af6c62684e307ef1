package connect

import (
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/usher-mcp/usher/internal/mcpwire"
)

func TestHandshakeComesFirstAndSetsTheHeaders(t *testing.T) {
	t.Parallel()
	seen := make(chan string, 8)
	h := start(t, Options{}, func(v visit) {
		if v.op != http.MethodGet {
			seen <- strings.TrimSpace(fmt.Sprintln(
				v.op, v.Header.Get(mcpwire.HeaderSession), v.Header.Get(mcpwire.HeaderVersion),
			))
		}
		if !v.greet("s") {
			v.answer("{}")
		}
	})
	h.send(initialize, initialized, request(1, "ping", ""))
	if err := h.leave(); err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{
		"initialize",
		"notifications/initialized s 2025-06-18",
		"ping s 2025-06-18",
		"DELETE s 2025-06-18",
	} {
		if got := next(t, seen); got != want {
			t.Errorf("the server saw %q, want %q", got, want)
		}
	}
}

func TestServerMayAskDuringInitialize(t *testing.T) {
	t.Parallel()
	answered := make(chan struct{})
	h := start(t, Options{}, func(v visit) {
		if v.op == mcpwire.MethodInitialize {
			v.w.Header().Set(mcpwire.HeaderSession, "s")
			v.stream("data: " + request(0, "ping", "") + "\n\n")
			until(v.Context(), answered)
			v.stream("data: " + response(0, agreed) + "\n\n")
			<-v.Context().Done() // a server need not end the stream
		} else if v.body == response(0, "{}") && v.Header.Get(mcpwire.HeaderSession) == "s" {
			close(answered)
		}
	})
	h.send(initialize)
	h.want("ping")
	h.send(response(0, "{}"))
	h.want(agreed)
	h.finish()
}

func TestDeadSessionIsStartedAgainOnceForAllCalls(t *testing.T) {
	t.Parallel()
	for status, body := range map[int]string{
		http.StatusNotFound: "",
		http.StatusBadRequest: `{"jsonrpc":"2.0","error":{"code":-32000,` +
			`"message":"Bad Request: No valid session ID provided"}}`,
	} {
		var sessions, greeted atomic.Int32
		h := start(t, Options{}, func(v visit) {
			if v.op == mcpwire.MethodInitialize &&
				v.Header.Get(mcpwire.HeaderSession) == "" &&
				strings.Contains(v.body, `"name":"host"`) {
				sessions.Add(1)
			} else if v.op == mcpwire.MethodInitialized {
				greeted.Add(1)
			}
			if v.greet(fmt.Sprint(sessions.Load())) {
				return
			} else if v.Header.Get(mcpwire.HeaderSession) == "2" && greeted.Load() == 2 {
				v.answer(`"ran"`)
			} else {
				v.reply(status, mcpwire.TypeJSON, body)
			}
		}).greet()
		for id := range 8 {
			h.send(request(id, "x", ""))
		}
		for range 8 {
			h.want(`"ran"`)
		}
		if h.finish(); sessions.Load() != 2 {
			t.Errorf("%d sessions, want 2", sessions.Load())
		}
	}
}

func TestCallIsRetriedOnlyOnceAndInTheSameRevision(t *testing.T) {
	t.Parallel()
	var calls atomic.Int32
	h := start(t, Options{}, func(v visit) {
		if v.op == mcpwire.MethodInitialize && calls.Load() == 2 {
			v.answer(`{"protocolVersion":"2025-03-26"}`)
		} else if !v.greet("s") {
			calls.Add(1)
			v.w.WriteHeader(http.StatusNotFound)
		}
	}).greet()
	h.send(request(1, "x", ""))
	h.want(`"id":1,"error"`, "does not know the session")
	h.send(request(2, "x", ""))
	h.want(`"id":2,"error"`, "now speaks revision")
	if h.finish(); calls.Load() != 2 {
		t.Errorf("%d calls, want 2", calls.Load())
	}
}

func TestBrokenStreamIsResumedAndNotSentAgain(t *testing.T) {
	t.Parallel()
	var calls, polls atomic.Int32
	h := start(t, Options{}, func(v visit) {
		switch last := v.Header.Get("Last-Event-ID"); {
		case v.greet("s"):
		case v.Method == http.MethodPost:
			calls.Add(1)
			v.stream("id: " + v.op + "\nretry: " + v.id + "\ndata:\n\nid: cut short")
		case last == "resumable" && v.Header.Get(mcpwire.HeaderSession) == "s":
			v.stream("data: " + response(200, "{}") + "\n\n")
		case last == "silent":
			polls.Add(1)
			v.stream("")
		default:
			v.w.WriteHeader(http.StatusNotFound)
		}
	}).greet()
	began := time.Now()
	h.send(request(200, "resumable", ""))
	if h.want(response(200, "{}")); time.Since(began) < 200*time.Millisecond {
		t.Error("the relay did not wait for as long as retry says")
	}
	h.send(request(1, "forgotten", ""))
	h.want(`"id":1,"error"`, "may have run", "404")
	h.send(request(2, "silent", ""))
	h.want(`"id":2,"error"`, "may have run")
	h.send(request(3, "modern", meta))
	h.want(`"id":3,"error"`, "closed the stream")
	if h.finish(); calls.Load() != 4 || polls.Load() > 2*maxResumptions {
		t.Errorf("%d calls and %d polls", calls.Load(), polls.Load())
	}
}

func TestServersOwnStreamIsResumed(t *testing.T) {
	t.Parallel()
	h := start(t, Options{}, func(v visit) {
		if v.op != http.MethodGet {
			v.greet("s")
		} else if last := v.Header.Get("Last-Event-ID"); last != "xx" {
			v.stream(fmt.Sprintf(
				"retry: 1\nid: %sx\ndata: {\"jsonrpc\":\"2.0\",\ndata: \"method\":\"after %s\"}\n\n", last, last,
			))
		}
	}).greet()
	h.want(`"after "`)
	h.want(`"after x"`)
}

func TestOldTransportIsFoundAndStartedAgain(t *testing.T) {
	t.Parallel()
	events := make(chan string, 1)
	var sessions atomic.Int32
	h := start(t, Options{}, func(v visit) {
		switch {
		case v.op == http.MethodGet:
			v.stream(fmt.Sprintf("event: endpoint\ndata: /post?s=%d\n\n", sessions.Add(1)))
			for {
				select {
				case event := <-events:
					if event == "" {
						return
					}
					v.stream("event: message\ndata: " + event + "\n\n")
				case <-v.Context().Done():
					return
				}
			}
		case v.URL.Path != "/post":
			v.w.WriteHeader(http.StatusMethodNotAllowed)
		case v.op == mcpwire.MethodInitialize:
			events <- response(v.id, agreed)
		case v.op == "crash":
			events <- ""
		case v.id != "":
			events <- response(v.id, v.URL.Query().Get("s"))
		}
	}).greet()
	h.send(request(1, "x", ""))
	h.want(response(1, "1"))
	h.send(request(2, "crash", ""))
	h.want(`"id":2,"error"`, "may have run")
	h.send(request(3, "x", ""))
	h.want(response(3, "2"))
	h.finish()
}

func TestOldTransportStaysOnTheServersOrigin(t *testing.T) {
	t.Parallel()
	h := start(t, Options{}, func(v visit) {
		if v.URL.Path == "/post" {
			t.Error("the endpoint got a request")
		} else if v.op == http.MethodGet { // this same server, under another origin
			v.stream("event: endpoint\ndata: http://" +
				strings.Replace(v.Host, "127.0.0.1", "localhost", 1) + "/post\n\n")
		} else {
			v.w.WriteHeader(http.StatusNotFound)
		}
	})
	h.send(initialize)
	h.want(`"id":0,"error"`, "an address outside")
}
