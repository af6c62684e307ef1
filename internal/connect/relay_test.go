package connect

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/usher-mcp/usher/internal/mcpwire"
)

func TestMessagesPassUnchanged(t *testing.T) {
	t.Parallel()
	const odd = `{"n":12345678901234567890.0,"s":"\u0041<\ud800"}`
	for sent, reply := range map[string]string{
		`{"id":"\u0061", "jsonrpc":"2.0","method":"x","params":` + odd + `,"more":1}`: `{"result":` +
			odd + `, "id":"a","jsonrpc":"2.0"}`,
		"[" + request(1, "x", "") + "," + request(2, "y", "") + "]": "[" +
			response(2, odd) + "," + response(1, odd) + "]",
	} {
		h := start(t, Options{}, func(v visit) {
			if v.body == sent {
				v.reply(http.StatusOK, mcpwire.TypeJSON, reply+"\n")
			}
		})
		h.send(sent + "\r")
		h.want(reply)
		h.finish()
	}
	h := start(t, Options{}, func(v visit) { v.answer(strings.ReplaceAll(odd, ",", ",\r\n  ")) })
	h.send(request(1, "x", ""))
	h.want(response(1, odd))
}

func TestEveryFailureIsAnsweredOnceAndNeverSentAgain(t *testing.T) {
	t.Parallel()
	const theirs = `{"code":-32001,"message":"theirs","data":[1]}`
	const anonymous = `{"jsonrpc":"2.0","id":null,"error":` + theirs + `}`
	for _, c := range []struct {
		want  string
		serve func(visit)
	}{
		{"502 Bad Gateway: down", func(v visit) { v.reply(502, "text/plain", "down") }},
		{"Retry-After: 7", func(v visit) { v.w.Header().Set("Retry-After", "7"); v.w.WriteHeader(429) }},
		{"Location: /login", func(v visit) { http.Redirect(v.w, v.Request, "/login", http.StatusFound) }},
		{"text/html", func(v visit) { v.reply(200, "text/html", "<p>") }},
		{"answered 202", func(v visit) { v.w.WriteHeader(202) }},
		{"not JSON", func(v visit) { v.reply(200, mcpwire.TypeJSON, "{") }},
		{"does not answer", func(v visit) { v.reply(200, mcpwire.TypeJSON, response(99, "{}")) }},
		{"/mcp: EOF", func(visit) { panic(http.ErrAbortHandler) }},
		{"closed the stream", func(v visit) { v.stream("data: noise\n\ndata: " + response(1, "{}")) }},
		{theirs, func(v visit) { v.reply(400, mcpwire.TypeJSON, anonymous) }},
		{theirs, func(v visit) { v.reply(200, mcpwire.TypeJSON, anonymous) }},
		{theirs, func(v visit) { v.stream("data: " + anonymous + "\n\n") }},
		{"longer than", func(v visit) { v.reply(200, mcpwire.TypeJSON, strings.Repeat(" ", maxMessage+1)) }},
		{"longer than", func(v visit) { v.stream(strings.Repeat(":", maxMessage+1)) }},
	} {
		var calls atomic.Int32
		h := start(t, Options{}, func(v visit) {
			if !v.greet("s") {
				calls.Add(1)
				c.serve(v)
			}
		}).greet()
		h.send(request(1, mcpwire.MethodCallTool, ""))
		line := h.want(`"id":1,"error":`, c.want)
		if h.finish(); calls.Load() != 1 || strings.Contains(line, "secret") {
			t.Errorf("%s after %d calls", line, calls.Load())
		}
	}
}

func TestBadInputIsAnsweredAndTheRelayGoesOn(t *testing.T) {
	t.Parallel()
	h := start(t, Options{}, func(v visit) { v.answer("{}") })
	for line, want := range map[string]string{
		"hello":                 `"id":null,"error":{"code":-32700`,
		"[]":                    `"id":null,"error":{"code":-32600`,
		`{"id":3,"method":"x"}`: `"id":3,"error":{"code":-32600`,
		request(4, "x", `"a":"`+strings.Repeat("a", maxMessage)+`"`): `"id":4,"error":{"code":-32600,` +
			`"message":"usher connect: the message is longer`,
	} {
		h.send("", line)
		h.want(want)
	}
	_, _ = io.WriteString(h.in, request(5, "x", "")) // without the end of its line
	if err := h.leave(); err != nil {
		t.Fatal(err)
	}
	h.want(response(5, "{}"))
}

func TestRedirectIsFollowedOnlyWithinTheOrigin(t *testing.T) {
	t.Parallel()
	h := start(t, Options{}, func(v visit) {
		switch {
		case v.URL.Path == "/mcp/":
			v.answer("{}")
		case v.op == "near":
			http.Redirect(v.w, v.Request, "/mcp/", http.StatusTemporaryRedirect)
		default: // this same server, under another origin
			http.Redirect(v.w, v.Request,
				"http://"+strings.Replace(v.Host, "127.0.0.1", "localhost", 1)+"/mcp/",
				http.StatusTemporaryRedirect)
		}
	})
	h.send(request(1, "near", ""))
	h.want(response(1, "{}"))
	h.send(request(2, "far", ""))
	h.want(`"id":2,"error"`, "307")
}

func TestCallsRunConcurrently(t *testing.T) {
	t.Parallel()
	release := make(chan struct{})
	h := start(t, Options{}, func(v visit) {
		if v.op == "fast" || until(v.Context(), release) {
			v.answer("{}")
		}
	})
	h.send(request(1, "slow", ""), request(2, "fast", ""))
	h.want(response(2, "{}"))
	close(release)
	h.want(response(1, "{}"))
}

func TestWhatWaitsIsBoundedAndAnsweredAtTheEnd(t *testing.T) {
	t.Parallel()
	var calls atomic.Int32
	h := start(t, Options{Drain: time.Millisecond}, func(v visit) { calls.Add(1); <-v.Context().Done() })
	for id := range maxPending + 1 {
		h.send(request(id, "x", ""))
	}
	h.want(fmt.Sprintf(`"id":%d,"error"`, maxPending), "was not sent")
	if err := h.leave(); err == nil || calls.Load() > maxActive {
		t.Errorf("the relay ended with %v, after %d calls", err, calls.Load())
	}
	for range maxPending {
		h.want("after the input ended")
	}
	if line := next(t, h.lines); line != "" {
		t.Errorf("an answer too many: %s", line)
	}
}

// slowHost takes a third of farewell for each line.
type slowHost struct{ lines atomic.Int32 }

func (h *slowHost) Write(p []byte) (int, error) {
	time.Sleep(farewell / 3)
	h.lines.Add(1)
	return len(p), nil
}

func TestAHostThatReadsSlowlyGetsEveryAnswerAtTheEnd(t *testing.T) {
	t.Parallel()
	const calls = 5
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		<-r.Context().Done()
	}))
	defer server.Close()
	var in strings.Builder
	for id := range calls {
		in.WriteString(request(id, "x", "") + "\n")
	}
	to, _ := url.Parse(server.URL)
	out, via := new(slowHost), server.Client().Transport
	err := Run(t.Context(), strings.NewReader(in.String()), out, Options{
		URL:        to,
		Transport:  via,
		Background: via,
		Warn:       t.Logf,
		Drain:      time.Millisecond,
	})
	if got := out.lines.Load(); got != calls || err == nil {
		t.Errorf("%d answers for %d calls, and then %v", got, calls, err)
	}
}

func TestCancellationFollowsTheRevision(t *testing.T) {
	t.Parallel()
	const cancel = `{"jsonrpc":"2.0","method":"notifications/cancelled","params":{"requestId":1}}`
	for params, want := range map[string][]string{meta: {"hung up"}, "": {cancel, "hung up"}} {
		seen := make(chan string, 4)
		h := start(t, Options{}, func(v visit) {
			if v.op == "slow" {
				seen <- "called"
				<-v.Context().Done()
				seen <- "hung up"
			} else if !v.greet("s") {
				seen <- v.body
			}
		})
		if params == "" {
			h.greet()
		}
		h.send(request(1, "slow", params))
		next(t, seen)
		h.send(cancel)
		for _, step := range want {
			if got := next(t, seen); got != step {
				t.Errorf("the server saw %q, want %q", got, step)
			}
		}
		if h.finish(); len(seen) > 0 {
			t.Errorf("the server also saw %q", <-seen)
		}
	}
}

func TestCancelledProbeDoesNotDelayTheEnd(t *testing.T) {
	t.Parallel()
	probed := make(chan struct{})
	h := start(t, Options{Drain: 5 * time.Second}, func(v visit) {
		close(probed)
		<-v.Context().Done()
	})
	h.send(request(1, mcpwire.MethodDiscover, meta))
	next(t, probed)
	h.send(`{"jsonrpc":"2.0","method":"notifications/cancelled","params":{"requestId":1}}`)
	h.finish()
}

func TestErrorAtAWrongPathSaysToCheckTheURL(t *testing.T) {
	t.Parallel()
	h := start(t, Options{}, func(v visit) { v.w.WriteHeader(http.StatusMethodNotAllowed) })
	for _, first := range []string{request(0, mcpwire.MethodDiscover, meta), initialize} {
		h.send(first)
		h.want(`"id":0,"error"`, "405", "check the URL")
	}
	h.finish()
}
