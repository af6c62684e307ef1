package backend

import (
	"context"
	"errors"
	"io"
	"net/http"
	"testing"

	"github.com/usher-mcp/usher/internal/resource"
)

func sendTo(ctx context.Context, handler http.HandlerFunc) (*http.Response, error) {
	r := &Request{Caller: &resource.Caller{Subject: "alice"}, Method: http.MethodPost, Body: []byte(" calls")}
	return InProcess{Address: "http://test.invalid/mcp"}.SendTo(ctx, handler, r)
}

func TestHowAHandlersReplyEnds(t *testing.T) {
	for name, c := range map[string]struct {
		handler http.HandlerFunc
		status  int
		body    string
		cut     bool
	}{
		"silent": {func(http.ResponseWriter, *http.Request) {}, 200, "", false},
		"whole": {func(w http.ResponseWriter, r *http.Request) {
			w.WriteHeader(http.StatusAccepted)
			_, _ = io.WriteString(w, resource.CallerFrom(r.Context()).Subject)
			_, _ = io.Copy(w, r.Body)
		}, 202, "alice calls", false},
		"a panic at once": {func(http.ResponseWriter, *http.Request) { panic("no") }, 500, "", true},
		"a panic later": {func(w http.ResponseWriter, _ *http.Request) {
			_, _ = io.WriteString(w, "half")
			panic("no")
		}, 200, "half", true},
	} {
		reply, err := sendTo(t.Context(), c.handler)
		if err != nil {
			t.Fatal(err)
		}
		body, err := io.ReadAll(reply.Body)
		if reply.StatusCode != c.status || string(body) != c.body || (err != nil) != c.cut {
			t.Errorf("%s: got %d %q, %v", name, reply.StatusCode, body, err)
		}
	}
}

func TestACancelledRequestDoesNotWaitForItsHandler(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	_, err := sendTo(ctx, func(http.ResponseWriter, *http.Request) {
		cancel()
		<-t.Context().Done()
	})
	if !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}
