package team_test

import (
	"fmt"
	"net"
	"net/http"
	"runtime"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestProcessesAreSharedByUser(t *testing.T) {
	t.Parallel()
	u, editor, bob := start(t, rig.JSON{
		"command":       []string{command(t, "")[0], "-e", slowWriter, t.TempDir()},
		"max_processes": 4,
	})
	keepBusy := func(m *member) {
		m.initialize(rig.JSON{}).Want(200)
		m.open(`{"jsonrpc":"2.0","id":9,"method":"tools/call","params":{"name":"slow"}}`).until("began")
	}
	keepBusy(editor)
	keepBusy(editor)
	join(t, u, "alice", "Weather").initialize(rig.JSON{}).Want(503)
	keepBusy(bob)
}

func TestOpenRequestsAreLimitedForEachAccount(t *testing.T) {
	t.Parallel()
	u, alice, bob := start(t, rig.JSON{"backend": newBackend(t, nil).URL}, "gateway: {max_open_requests: 2}")
	first, weather := alice.open(""), join(t, u, "alice", "Weather")
	weather.open("").until("list_changed")
	if res := alice.call("ping", nil).Want(429); res.Header.Get("Retry-After") == "" {
		t.Error("no Retry-After")
	}
	u.WantEvent(t, rig.Event{Type: "rate_limit_exceeded", User: "alice"})
	bob.call("ping", nil).Want(200)

	// What ends work still passes.
	alice.post(`{"jsonrpc":"2.0","method":"notifications/cancelled","params":{"requestId":1}}`).Want(202)
	alice.post(`{"jsonrpc":"2.0","id":1,"result":{}}`).Want(400) // for its id, since nobody has asked
	if rig.Do(t, http.MethodDelete, alice.url, "", alice.headers()...).Status == 429 {
		t.Error("a session cannot be ended")
	}
	first.hangUp()
	rig.Eventually(t, "room for another request", func() bool { return alice.call("ping", nil).Status == 200 })
}

func TestLargeBodiesAreLimitedForEachAccount(t *testing.T) {
	t.Parallel()
	_, alice, bob := start(t, rig.JSON{
		"backend": newBackend(t, handlers{"slow": func(w http.ResponseWriter, r *http.Request, _ request) {
			send(w)
			<-r.Context().Done()
		}}).URL,
	})
	large := `{"jsonrpc":"2.0","id":1,"method":"slow"}` + strings.Repeat(" ", 4_000_000)
	var calls []*stream
	for range 8 {
		calls = append(calls, alice.open(large))
	}
	alice.post(large).Want(429)
	unannounced := rig.Request(t, http.MethodPost, alice.url, large, alice.headers()...)
	unannounced.ContentLength = -1
	if res, err := http.DefaultClient.Do(unannounced); err != nil || res.StatusCode != 429 {
		t.Errorf("without its length: %v, %v", res, err)
	}
	alice.call("ping", nil).Want(200)
	if status := bob.open(large).status; status != 200 {
		t.Errorf("Bob got %d", status)
	}
	for _, call := range calls {
		if call.hangUp(); call.status != 200 {
			t.Errorf("one of the first calls got %d", call.status)
		}
	}
	rig.Eventually(t, "room for another body", func() bool { return alice.open(large).status == 200 })
}

func TestNobodyUsesUpTheDescriptors(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows has no ulimit")
	}
	t.Parallel()
	const descriptors, connections = 200, (200 - 64) / 2
	u, alice, bob := start(t, rig.JSON{"backend": newBackend(t, nil).URL})
	u.Wrapper = []string{"sh", "-c", fmt.Sprintf(`ulimit -n %d && exec "$@"`, descriptors), "sh"}
	u.Restart()

	var streams []*stream
	for s := alice.open(""); s.status == 200 && len(streams) < connections; s = alice.open("") {
		streams = append(streams, s)
	}
	if len(streams) != connections/2 {
		t.Fatalf("Alice has %d streams, want %d", len(streams), connections/2)
	}
	for i := range 2 * descriptors { // strangers who say nothing, or never send their body
		conn, err := net.Dial("tcp", strings.TrimPrefix(u.URL, "http://"))
		if err != nil {
			t.Fatal(err)
		}
		defer conn.Close()
		if i%2 == 0 {
			_, _ = fmt.Fprint(conn, "POST /oauth/token HTTP/1.1\r\nHost: a\r\n"+
				"Content-Type: application/x-www-form-urlencoded\r\nContent-Length: 9\r\n\r\n")
		}
	}
	bob.call("ping", nil).Want(200)
	alice.call("ping", nil).Want(429) // so her streams are still open
	wantNone(t, u.Log(), "too many open files")
}
