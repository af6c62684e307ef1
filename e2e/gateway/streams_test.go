package gateway_test

import (
	"context"
	"io"
	"net/http"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

const (
	progress = `data: {"jsonrpc":"2.0","method":"notifications/progress",` +
		`"params":{"progressToken":1,"progress":1}}` + "\n\n"
	result = `data: {"jsonrpc":"2.0","id":1,"result":{"content":[]}}` + "\n\n"
)

var eventTag = regexp.MustCompile(`(?m)^(id: .*)~[\w-]{24}$`)

// untagged returns events with their ids as the backend wrote them.
func untagged(events string) string { return eventTag.ReplaceAllString(events, "$1") }

func sendEvents(w http.ResponseWriter, text string) {
	w.Header().Set("Content-Type", "text/event-stream")
	_, _ = io.WriteString(w, text)
	_ = http.NewResponseController(w).Flush()
}

// released waits for c, and reports false if the request ends first.
func released(r *http.Request, c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	case <-r.Context().Done():
		return false
	}
}

// held is a call that the backend works on until it is released or cancelled.
type held struct{ began, release, cancelled chan struct{} }

func newHeld() held { return held{make(chan struct{}), make(chan struct{}), make(chan struct{})} }

func (h held) serve(w http.ResponseWriter, r *http.Request) {
	close(h.began)
	if released(r, h.release) {
		sendEvents(w, result)
	} else {
		close(h.cancelled)
	}
}

func (h held) stream(w http.ResponseWriter, r *http.Request) {
	sendEvents(w, progress)
	h.serve(w, r)
}

func TestStreams(t *testing.T) {
	t.Parallel()
	events := []string{"event: message\nid: 7\nretry: 500\n" + progress, result}
	next, silent, streaming, revoked := make(chan struct{}, 1), newHeld(), newHeld(), newHeld()
	s := start(t, "", onMessage(map[string]http.HandlerFunc{
		"silent": silent.serve, "streaming": streaming.stream, "revoked": revoked.serve,
		"steps": func(w http.ResponseWriter, r *http.Request) {
			sendEvents(w, "")
			for _, e := range events {
				if released(r, next) {
					sendEvents(w, e)
				}
			}
		},
	}))

	var lastID string
	t.Run("the header and each event arrive before the next is written", func(t *testing.T) {
		got := <-begin(t, s.echoRequest(t, s.token, "steps"))
		if got.status != 200 {
			t.Fatalf("status %d", got.status)
		}
		wantHeader(t, got.header, "Content-Type", "text/event-stream", "X-Accel-Buffering", "no")
		for _, want := range events {
			next <- struct{}{}
			var text string
			for range strings.Count(want, "\n") {
				line, _ := got.body.ReadString('\n')
				if id, ok := strings.CutPrefix(line, "id: "); ok {
					lastID = strings.TrimSpace(id)
				}
				text += line
			}
			if untagged(text) != want {
				t.Fatalf("got %q", text)
			}
		}
	})
	t.Run("a stream can be resumed", func(t *testing.T) {
		rig.OpenStream(t, s.MCP, s.token, "Last-Event-ID", lastID).WantLine("id: first")
		if !slices.ContainsFunc(s.backend.Received(), func(r rig.Received) bool {
			return r.Header.Get("Last-Event-ID") == "7"
		}) {
			t.Error("Last-Event-ID did not arrive")
		}
	})
	t.Run("hanging up cancels the backend's request", func(t *testing.T) {
		for message, call := range map[string]held{"silent": silent, "streaming": streaming} {
			ctx, hangUp := context.WithCancel(t.Context())
			replies := begin(t, s.echoRequest(t, s.token, message).WithContext(ctx))
			await(t, "the call", call.began)
			if message == "streaming" {
				<-replies
			}
			hangUp()
			await(t, "the cancellation", call.cancelled)
		}
	})
	t.Run("a cancellation notice is passed on", func(t *testing.T) {
		const notice = `{"jsonrpc":"2.0","method":"notifications/cancelled","params":{"requestId":1}}`
		rig.Do(t, http.MethodPost, s.MCP, notice, mcpHeaders(s.token)...).Want(202)
		if len(s.received(notice)) != 1 {
			t.Error("it did not arrive once")
		}
	})
	t.Run("revocation ends that grant's streams and calls, and no other's", func(t *testing.T) {
		tokens := s.login(s.client, s.MCP)
		stream, call := rig.OpenStream(t, s.MCP, tokens.Access), begin(t, s.echoRequest(t, tokens.Access, "revoked"))
		bystander := begin(t, s.echoRequest(t, s.token, "steps"))
		await(t, "the call", revoked.began)
		rest := <-bystander
		s.client.Revoke(tokens.Refresh).Want(200)
		s.refused(t, 401, s.MCP, tokens.Access)
		stream.WantClosed()
		await(t, "the cancellation", revoked.cancelled)
		if got := <-call; got.status != 401 || rest.status != 200 {
			t.Fatalf("the revoked call got %d, the other %d", got.status, rest.status)
		}
		next <- struct{}{}
		if _, err := rest.body.ReadString('}'); err != nil {
			t.Errorf("the other grant's stream: %v", err)
		}
	})
	t.Run("so does an operator, from another process", func(t *testing.T) {
		for _, command := range [][]string{
			{"grant", "revoke", "--user", rig.Admin},
			{"client", "delete", s.client.ID},
		} {
			token := s.login(s.client, s.MCP).Access
			stream := rig.OpenStream(t, s.MCP, token)
			s.Run(command...).OK()
			s.refused(t, 401, s.MCP, token)
			stream.WantClosed()
		}
	})
}

func TestShutdownClosesListenersAndLetsCallsFinish(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows has no SIGTERM")
	}
	t.Parallel()
	slow := newHeld()
	s := start(t, "", onMessage(map[string]http.HandlerFunc{"slow": slow.serve}))
	stream, call := rig.OpenStream(t, s.MCP, s.token), begin(t, s.echoRequest(t, s.token, "slow"))
	await(t, "the call", slow.began)
	s.Signal(syscall.SIGTERM)
	stream.WantClosed()
	close(slow.release)
	got := <-call
	if got.status != 200 {
		t.Fatalf("status %d", got.status)
	}
	if body, err := io.ReadAll(got.body); err != nil || string(body) != result {
		t.Errorf("got %q, %v", body, err)
	}
	if code := s.Wait(); code != 0 {
		t.Errorf("exit code %d", code)
	}
}
