package merge

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"runtime"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/policy"
)

// These tests run on the clock of synctest, so that minutes pass at once.

// streamingCommand is a member that starts processes, and has one stream at a time.
type streamingCommand struct {
	backend.Member
	names    policy.Member
	revision string

	mu        sync.Mutex
	version   string
	isRunning bool
	starts    int
	stream    *io.PipeWriter
	received  []string
}

func (m *streamingCommand) Names() *policy.Member { return &m.names }
func (m *streamingCommand) Info() backend.Info    { return backend.Info{StartsProcesses: true} }
func (m *streamingCommand) NeedsConsent() bool    { return false }

func (m *streamingCommand) Find(kind policy.Kind, name string) (backend.Member, string) {
	return findIn(m, kind, name)
}

func (m *streamingCommand) All() []backend.Member      { return []backend.Member{m} }
func (m *streamingCommand) Reserve(int) (func(), bool) { return func() {}, true }

func (m *streamingCommand) Version(context.Context) string {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.version
}

func (m *streamingCommand) Shows(context.Context, *mcpwire.List) (func(string) bool, error) {
	return func(uri string) bool { return !strings.Contains(uri, "secret") }, nil
}

func (m *streamingCommand) Send(ctx context.Context, r *backend.MemberRequest) (*http.Response, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.received = append(m.received, string(r.Body))
	head := mcpwire.HeadOf(r.Body)
	isModern := r.Header.Get(mcpwire.HeaderVersion) == modern
	if isModern != (m.revision == modern) {
		return emptyReply(http.StatusBadRequest), nil
	}
	if !m.isRunning && (isModern || head.Method == mcpwire.MethodInitialize) {
		m.isRunning = true
		m.starts++
	}
	switch {
	case !m.isRunning:
		return emptyReply(http.StatusNotFound), nil
	case r.Method == http.MethodGet:
		return m.openStream(ctx, nil), nil
	case head.Method == mcpwire.MethodListen:
		return m.openStream(ctx, eventsOf("", mcpwire.ListenFilterOf(r.Body).Acknowledgement(head.ID)).data), nil
	case !head.IsRequest():
		return accepted(), nil
	}
	result := fmt.Appendf(nil, `{"protocolVersion":%q,"supportedVersions":[%[1]q]}`, m.revision)
	reply := jsonReply(http.StatusOK, mcpwire.Response(head.ID, result).Bytes())
	reply.Header.Set(mcpwire.HeaderSession, "session")
	return reply, nil
}

func (m *streamingCommand) openStream(ctx context.Context, first []byte) *http.Response {
	body, stream := io.Pipe()
	m.stream = stream
	context.AfterFunc(ctx, func() { stream.CloseWithError(ctx.Err()) })
	return unsizedReply(typeEvents, io.MultiReader(bytes.NewReader(first), body))
}

// say sends the messages with these members, and returns once they have got as far as they will.
func (m *streamingCommand) say(messages ...string) {
	synctest.Wait()
	_, _ = io.WriteString(m.stream, asEvents(messages...))
	synctest.Wait()
}

func (m *streamingCommand) stop() {
	synctest.Wait()
	m.mu.Lock()
	defer m.mu.Unlock()
	m.isRunning = false
	_ = m.stream.Close()
}

func (m *streamingCommand) countStarts() int {
	synctest.Wait()
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.starts
}

func (m *streamingCommand) count(part string) int {
	synctest.Wait()
	m.mu.Lock()
	defer m.mu.Unlock()
	return strings.Count(strings.Join(m.received, "\n"), part)
}

func usualSettings() Settings { return Settings{Name: "all", IdleTimeout: time.Hour} }

// streamRig is a client's session at a merge of one command, whose prefix is a.
type streamRig struct {
	t       *testing.T
	session *session
	member  *streamingCommand

	mu    sync.Mutex
	heard bytes.Buffer
}

func withStreamRig(t *testing.T, clientRevision, memberRevision string, test func(*testing.T, *streamRig)) {
	synctest.Test(t, func(t *testing.T) {
		config := Config{Settings: usualSettings, Log: slog.New(slog.DiscardHandler)}
		merge := &Backend{config: config, probes: newProbeGate(), pace: newSubscriptionPace(), createdAt: time.Now()}
		merge.ctx, merge.retire = context.WithCancel(t.Context())
		defer merge.Close()
		var key sessionKey
		if clientRevision != modern {
			key.handle = newHandle(mcpwire.Handshake{Revision: clientRevision, Capabilities: []byte("{}")})
		}
		s, err := newSession(&request{Request: &backend.Request{}, merge: merge}, key)
		if err != nil {
			t.Fatal(err)
		}
		m := &streamingCommand{names: policy.Member{Prefix: "a", Server: &policy.Server{}}, revision: memberRevision}
		s.members = m
		test(t, &streamRig{t: t, session: s, member: m})
	})
}

func (r *streamRig) connect() *connection {
	c, err := r.session.connect(r.t.Context(), r.member)
	if err != nil {
		r.t.Fatal(err)
	}
	return c
}

// listen opens a GET, or for a client of 2026-07-28 a subscription to these notifications.
func (r *streamRig) listen(notifications string) {
	s := r.session
	sent := &backend.Request{Call: &mcpwire.Call{}, Members: r.member}
	in := &request{Request: sent, ctx: r.t.Context(), merge: s.merge, modern: s.isModern(), session: s}
	open := in.openStream
	if in.modern {
		in.Call.ID = []byte("7")
		in.Body = []byte(`{"params":{"notifications":` + notifications + `}}`)
		open = in.listen
	}
	reply, err := open()
	if err != nil {
		r.t.Fatal(err)
	}
	go func() {
		_, _ = io.Copy(r, reply.Body)
		_ = reply.Body.Close()
	}()
}

func (r *streamRig) Write(p []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.heard.Write(p)
}

func (r *streamRig) wantHeard(part string, times int) {
	r.t.Helper()
	synctest.Wait()
	r.mu.Lock()
	defer r.mu.Unlock()
	if n := strings.Count(r.heard.String(), part); n != times {
		r.t.Errorf("%s is %d times in\n%.3000s", part, n, r.heard.String())
	}
}

func updateOf(uri string) string {
	return `"method":"notifications/resources/updated","params":{"uri":"` + uri + `"}`
}

func TestOnlySubscriptionsStartAStoppedProcessAgain(t *testing.T) {
	for _, c := range []struct {
		client, member string
		subscribes     bool
	}{
		{older, older, false}, {older, modern, false}, {modern, older, false}, {modern, modern, false},
		{older, older, true}, {older, modern, true}, {modern, older, true}, {modern, modern, true},
	} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			withStreamRig(t, c.client, c.member, func(t *testing.T, r *streamRig) {
				notifications := `{"toolsListChanged":true}`
				if c.subscribes {
					notifications = `{"toolsListChanged":true,"resourceSubscriptions":["usher://a/x:1"]}`
					r.session.state.Subscriptions = map[string]string{"usher://a/x:1": "usher://a/x:1"}
				}
				r.connect()
				r.listen(notifications)
				want := 1
				for _, delay := range []time.Duration{minRestartDelay, 2 * minRestartDelay} {
					r.member.stop()
					time.Sleep(delay - time.Second)
					if starts := r.member.countStarts(); starts != want {
						t.Fatalf("%d processes have started before %v", starts, delay)
					}
					time.Sleep(3 * time.Second)
					if c.subscribes {
						want++
						r.member.say(updateOf("x:1"))
						r.wantHeard(`"uri":"usher://a/x:1"`, want-1)
					}
				}
				r.wantHeard("tools/list_changed", max(1, want-1))
			})
		})
	}
}

func TestASubscriptionGetsOnlyItsOwnTasksAndResources(t *testing.T) {
	withStreamRig(t, modern, modern, func(t *testing.T, r *streamRig) {
		task := mergedID("a", "mine")
		r.listen(`{"taskIds":["` + task + `"],"resourceSubscriptions":["usher://a/x:dir"]}`)
		if r.member.count(`"taskIds":["mine"]`) != 1 || r.member.count(`"resourceSubscriptions":["x:dir"]`) != 1 {
			t.Errorf("the member has got %s", r.member.received)
		}
		const ofTask = `"method":"notifications/tasks","params":{"taskId":%q,"_meta":{%q:"theirs"}}`
		r.member.say(
			fmt.Sprintf(ofTask, "mine", mcpwire.MetaSubscriptionID),
			fmt.Sprintf(ofTask, "other", mcpwire.MetaSubscriptionID),
			updateOf("x:dir"), updateOf("x:dir/file"), updateOf("x:dir/secret"), updateOf("x:directory"),
			`"method":"notifications/tools/list_changed"`, `"method":"notifications/message","params":{}`)
		time.Sleep(time.Minute)
		r.wantHeard(`"taskIds":["`+task+`"]`, 1)
		r.wantHeard(`"taskId":"`+task+`"`, 1)
		r.wantHeard(`"uri":"usher://a/x:dir"`, 1)
		r.wantHeard(`"uri":"usher://a/x:dir/file"`, 1)
		r.wantHeard(`subscriptionId":7`, 4)
		r.wantHeard("data:", 4)
	})
}

func TestRequestsAboutSubscriptionsArePaced(t *testing.T) {
	withStreamRig(t, older, older, func(t *testing.T, r *streamRig) {
		c := r.connect()
		began := time.Now()
		for range subscriptionBurst + 2*subscriptionRate {
			if err := r.session.askAbout(t.Context(), r.member, c, mcpwire.MethodSubscribe, "x:1"); err != nil {
				t.Fatal(err)
			}
		}
		if took := time.Since(began).Round(time.Second); took != 2*time.Second {
			t.Errorf("they have taken %v", took)
		}
	})
}

func TestTheBacklogWaitsForAStreamButNotForEver(t *testing.T) {
	withStreamRig(t, older, older, func(t *testing.T, r *streamRig) {
		c := r.connect()
		ask := func(id int) {
			r.session.passOn(r.member, c, []byte(rpc(fmt.Sprintf(`"id":%d,"method":"roots/list"`, id))))
		}
		ask(0)
		time.Sleep(backlogPatience + time.Second)
		if r.member.count("no stream open") != 1 {
			t.Errorf("the member has got %s", r.member.received)
		}
		for id := range maxBacklog + 2 {
			ask(id)
		}
		r.listen("")
		time.Sleep(time.Minute)
		r.wantHeard("roots/list", maxBacklog)
		if r.member.count("too many messages") != 2 || r.member.count(`"error"`) != 3 {
			t.Errorf("the member has got %s", r.member.received)
		}
	})
}

func TestAnIdleStreamIsCheapAndNoticesANewVersion(t *testing.T) {
	withStreamRig(t, older, older, func(t *testing.T, r *streamRig) {
		r.connect()
		r.listen("")
		sent := r.member.count("\n")
		time.Sleep(time.Hour)
		r.wantHeard("data:", 0)
		stacks := make([]byte, 1<<20)
		stacks = stacks[:runtime.Stack(stacks, true)]
		// One is the watcher, and the other the attachment.
		n := 0
		for stack := range strings.SplitSeq(string(stacks), "\n\n") {
			if strings.Contains(stack, "synctest bubble") && !strings.Contains(stack, "_test.go") &&
				strings.Contains(stack, "/merge.") {
				n++
			}
		}
		if n != 2 || r.member.count("\n") != sent {
			t.Errorf("it has %d goroutines, and the member has got %s", n, r.member.received)
		}

		r.member.mu.Lock()
		r.member.version = "next"
		r.member.mu.Unlock()
		time.Sleep(2 * watchInterval)
		r.wantHeard("list_changed", len(mcpwire.ChangingLists))
	})
}

func TestAListThatIsAlwaysLateIsAnnouncedWhenItDiffers(t *testing.T) {
	withStreamRig(t, older, older, func(_ *testing.T, r *streamRig) {
		r.listen("")
		key := listKey{prefix: "a", list: mcpwire.ResourceTemplateList}
		for _, step := range []struct {
			item      string
			wasInTime bool
			times     int
		}{{"1", false, 1}, {"1", false, 1}, {"2", false, 2}, {"2", true, 3}} {
			if step.wasInTime {
				r.session.noteFreshList(key)
			}
			r.session.closeGap(key, []listItem{{json: []byte(step.item)}})
			time.Sleep(time.Minute)
			r.wantHeard("resources/list_changed", step.times)
		}
	})
}

func TestOnlyAMembersOwnRefusalOfAListenIsFinal(t *testing.T) {
	for _, c := range []struct {
		member       backend.Member
		status, code int
		isFinal      bool
	}{
		{&cannedMember{}, http.StatusOK, 0, true},
		{&cannedMember{}, http.StatusOK, mcpwire.CodeInternal, true},
		{&cannedMember{}, http.StatusNotFound, mcpwire.CodeMethodNotFound, true},
		{&cannedMember{}, http.StatusForbidden, mcpwire.CodeForbidden, true},
		{&cannedMember{}, http.StatusNotFound, 0, false},
		{&cannedMember{}, http.StatusTooManyRequests, 0, false},
		{&cannedMember{}, http.StatusServiceUnavailable, mcpwire.CodeInternal, false},
		{&streamingCommand{}, http.StatusOK, mcpwire.CodeInternal, false},
	} {
		err := asOutageUnlessMembers(c.member, &refusalError{status: c.status, code: c.code})
		if isDown(err) == c.isFinal {
			t.Errorf("%T, %d, %d: final is %v", c.member, c.status, c.code, !c.isFinal)
		}
	}
}
