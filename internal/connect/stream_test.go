package connect

import (
	"net/http"
	"sync/atomic"
	"testing"
	"time"

	"github.com/usher-mcp/usher/internal/mcpwire"
)

func TestFirstCallFollowsTheServersOwnStream(t *testing.T) {
	t.Parallel()
	var open atomic.Bool
	called := make(chan struct{})
	h := start(t, Options{streamWait: patience}, func(v visit) {
		switch v.op {
		case http.MethodGet:
			select { // a call that is not held back comes first
			case <-called:
			case <-time.After(100 * time.Millisecond):
				open.Store(true)
			}
			v.stream("")
			<-v.Context().Done()
		case "x":
			if !open.Load() {
				t.Error("the call came while the server had no stream to announce a change on")
			}
			close(called)
			v.answer("{}")
		default:
			v.greet("s")
		}
	}).greet()
	h.send(request(1, "x", ""))
	h.want(response(1, "{}"))
	h.finish()
}

func TestStreamThatDoesNotOpenStopsNoCall(t *testing.T) {
	t.Parallel()
	for name, wait := range map[string]time.Duration{"silent": time.Millisecond, "refused": 2 * patience} {
		h := start(t, Options{streamWait: wait}, func(v visit) {
			if v.op == http.MethodGet && name == "silent" {
				<-v.Context().Done()
			} else if !v.greet("s") {
				v.answer("{}")
			}
		}).greet()
		began := time.Now()
		h.send(request(1, "x", ""))
		if h.want(response(1, "{}")); time.Since(began) > maxHoldUp-time.Second {
			t.Errorf("%s: the call waited for %v", name, time.Since(began))
		}
		h.finish()
	}
}

func TestStreamThatBeginsWithAByteOrderMarkIsResumed(t *testing.T) {
	t.Parallel()
	h := start(t, Options{}, func(v visit) {
		if v.op == "x" {
			v.stream("\ufeffid: first\nretry: 1\ndata:\n\n")
		} else if !v.greet("s") && v.Header.Get("Last-Event-ID") == "first" {
			v.stream("data: " + response(1, "{}") + "\n\n")
		}
	}).greet()
	h.send(request(1, "x", ""))
	h.want(response(1, "{}"))
	h.finish()
}

func TestSubscriptionEndsWithTheInputAndWithoutAWarning(t *testing.T) {
	t.Parallel()
	h := start(t, Options{Drain: time.Hour, Warn: t.Errorf}, func(v visit) {
		v.stream(":\r\n\r\n" +
			`data: {"jsonrpc":"2.0","method":"notifications/subscriptions/acknowledged"}` + "\r\n\r\n")
		<-v.Context().Done()
	})
	h.send(request(1, mcpwire.MethodListen, meta))
	h.want("acknowledged")
	if err := h.leave(); err != nil {
		t.Fatal(err)
	}
	h.want(`"id":1,"error"`, "the subscription has ended")
}
