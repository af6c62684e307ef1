package merging_test

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestClientsAreToldWhenAMemberIsBack(t *testing.T) {
	eachRevision(t, func(t *testing.T, revision string) {
		heralds := []*herald{newHerald(t, "old", withSessions), newHerald(t, "new", withoutSessions)}
		u := rig.Start(t, rig.Options{YAML: heraldsYAML("", heralds...)})
		a := connectAudience(t, u, tokenForAll(t, u, rig.Admin), revision)
		if tools := a.tools(); strings.Contains(tools, "_first") {
			t.Fatalf("the tools are %s", tools)
		}
		for _, h := range heralds { // which have been down from the start
			a.forget()
			h.start()
			a.await(toolsChanged)
			h.awaitStreams(1)
			wantParts(t, a.tools(), h.name+"_first")
		}
		for _, h := range heralds { // while the client sends nothing
			h.kill()
			h.awaitStreams(0)
			a.forget()
			h.start()
			h.awaitStreams(1)
			a.await(toolsChanged)
		}
	})
}

func TestALateListIsAnnouncedOnce(t *testing.T) {
	t.Parallel()
	answer := make(chan struct{})
	slow := startLister(t, func(r *http.Request, _ string) string {
		if r.Header.Get("X-Forwarded-User") != "usher:catalog" {
			select {
			case <-answer:
			case <-r.Context().Done():
			}
		}
		return `{"tools":[{"name":"late","inputSchema":{"type":"object"}}]}`
	})
	u := rig.Start(t, rig.Options{YAML: fmt.Sprintf("servers: {slow: {backend: %q}, all: {merge: [slow]}}", slow)})
	c := connectPlainly(t, u, tokenForAll(t, u, rig.Admin))
	stream := c.get()
	if tools := c.names("tools"); len(tools) > 0 {
		t.Fatalf("the tools are %v", tools)
	}
	stream.forget()
	answer <- struct{}{}
	stream.await(toolsChanged)
	if tools := c.names("tools"); !slices.Equal(tools, []string{"slow_late"}) {
		t.Fatalf("the tools are %v", tools)
	}

	// The same list comes late again. The next list takes long enough for an announcement to arrive.
	stream.forget()
	answer <- struct{}{}
	c.names("tools")
	stream.wantNone(toolsChanged)
}

func TestProbesAreBoundedForEachUser(t *testing.T) {
	t.Parallel()
	const sessions = 40
	var isDown atomic.Bool
	var probes atomic.Int32
	isDown.Store(true)
	member := rig.NewBackend(t, func(w http.ResponseWriter, r *http.Request) {
		if !isDown.Load() {
			rig.Answer(w, r)
			return
		}
		if r.Header.Get("X-Forwarded-User") != "usher:catalog" {
			probes.Add(1)
		}
		w.WriteHeader(http.StatusServiceUnavailable)
	})
	u := rig.Start(t, rig.Options{YAML: wideRateLimit + fmt.Sprintf(
		"servers: {m: {backend: %q}, all: {merge: [m]}}", member.URL)})
	token := tokenForAll(t, u, rig.Admin)
	var streams []*rawStream
	for range sessions {
		c := connectPlainly(t, u, token)
		streams = append(streams, c.get())
		c.names("tools")
	}

	probes.Store(0)
	began := time.Now()
	rig.Eventually(t, "three probes", func() bool { return probes.Load() >= 3 })
	if took := time.Since(began); took < time.Second {
		t.Errorf("%d probes have taken %v", probes.Load(), took)
	}
	isDown.Store(false)
	for _, stream := range streams {
		stream.await(toolsChanged)
	}
}

func TestAProcessThatHasMadeRoomStaysStopped(t *testing.T) {
	t.Parallel()
	files := newCountedCommand(t, filesystemScript, t.TempDir())
	u := rig.Start(t, rig.Options{YAML: fmt.Sprintf(
		"servers: {files: {command: %s, max_processes: 1}, all: {merge: [files]}}", files.YAML)})
	u.AddUser("bob")
	alice := connectPlainly(t, u, tokenForAll(t, u, rig.Admin))
	bob := connectPlainly(t, u, tokenForAll(t, u, "bob"))
	rig.Eventually(t, "Usher's own listing", func() bool { return len(alice.names("tools")) > 0 })
	files.awaitRunning(0)
	stream := alice.get()
	wantParts(t, alice.callTool("files_list_allowed_directories", nil), "Allowed")

	stream.forget()
	wantParts(t, bob.callTool("files_list_allowed_directories", nil), "Allowed")
	started := len(files.started())
	stream.await(toolsChanged)
	alice.names("tools")
	alice.get().await(toolsChanged)
	if n := len(files.started()) - started; n != 0 {
		t.Errorf("the streams have started %d processes", n)
	}
}
