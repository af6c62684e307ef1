package team_test

import (
	"flag"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/usher-mcp/usher/e2e/live"
	"github.com/usher-mcp/usher/e2e/rig"
)

// limitSequences sets defaults that take some ten seconds. The command line can ask for more.
func limitSequences() {
	for name, value := range map[string]string{"rapid.checks": "8", "rapid.steps": "60", "rapid.nofailfile": "true"} {
		if err := flag.Set(name, value); err != nil {
			panic(err)
		}
	}
}

// Two users have two clients each. All four use one server, and try each id that any of them has been given, in its
// sealed and its plain form. Whatever a client sends bears its mark, and no client may ever receive another's.
func TestNobodyReceivesWhatIsMeantForAnother(t *testing.T) {
	t.Parallel()
	for _, mode := range []string{"stateless", "sessions", "stdio"} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			settings := rig.JSON{"command": command(t, "team-server.js", mode), "max_processes": 8}
			if mode != "stdio" {
				settings = rig.JSON{"backend": live.Start(t, "team-server.js", mode).Line()}
			}
			u, alice, bob := start(t, settings, "rate_limits: {enabled: false}")
			m := &model{}
			for i, member := range []*member{alice, join(t, u, "alice", "Weather"), bob, join(t, u, "bob", "Weather")} {
				m.actors = append(m.actors, &actor{
					member:  member,
					mark:    fmt.Sprintf("mark-%d-", i),
					browser: u.Browser(t),
				})
			}
			for _, a := range m.actors {
				m.begin(a)
			}
			rapid.Check(t, func(t *rapid.T) {
				t.Repeat(map[string]func(*rapid.T){
					"session":   rarely(m.newSession),
					"call":      m.call,
					"task":      m.startTask,
					"use task":  m.useTask,
					"list":      m.list,
					"stream":    m.stream,
					"reconnect": m.reconnect,
					"together":  m.callTogether,
					"refresh":   m.refresh,
					"revoke":    rarely(m.revoke),
					"":          m.check,
				})
			})
			for _, a := range m.actors {
				m.wantOwnTaskToWork(t, a)
				a.hangUp()
			}
			m.listening.Wait()
			if leak := m.leak(); leak != "" {
				t.Error(leak)
			}
		})
	}
}

// rarely is for steps that end a session. The others need sessions that last, and a process is slow to start.
func rarely(step func(*rapid.T)) func(*rapid.T) {
	return func(t *rapid.T) {
		if rapid.IntRange(0, 3).Draw(t, "chance") == 3 {
			step(t)
		}
	}
}

type actor struct {
	*member
	mark    string
	browser *rig.Browser
	tasks   []string // the backend's ids of those that it has started
	tried   []string // those that it has sent, which an error may repeat
	hangUps []func()

	mu       sync.Mutex
	received strings.Builder
}

func (a *actor) Write(p []byte) (int, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.received.Write(p)
}

func (a *actor) all() string {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.received.String()
}

func (a *actor) hangUp() {
	for _, hangUp := range a.hangUps {
		hangUp()
	}
	a.hangUps = nil
}

func (a *actor) try(id string) string {
	a.tried = append(a.tried, unsealed(id))
	return id
}

type model struct {
	actors []*actor
	// What any actor has been given.
	sessions, tasks, events, cursors []string

	listening sync.WaitGroup
}

// note records a reply, and learns the ids in it.
func (m *model) note(a *actor, res *rig.Response) rig.JSON {
	_, _ = io.WriteString(a, res.Body)
	for _, id := range eventIDs(res.Body) {
		plain, _, _ := strings.Cut(id, "~")
		m.events = append(m.events, id, plain)
	}
	if res.Status != http.StatusOK {
		return nil
	}
	return res.RPC()
}

func (m *model) anyActor(t *rapid.T) *actor { return m.actors[rapid.IntRange(0, 3).Draw(t, "actor")] }

// anyOf prefers the latest ids, which are the likeliest to be alive.
func anyOf(t *rapid.T, ids []string) string {
	age := rapid.IntRange(0, 15).Draw(t, "age")
	if len(ids) == 0 {
		return ""
	}
	return ids[len(ids)-1-age%len(ids)]
}

// anySession returns the header of a session, which is mostly the actor's own.
func (m *model) anySession(t *rapid.T, a *actor) []string {
	if rapid.IntRange(0, 3).Draw(t, "whose session") == 0 {
		return []string{"Mcp-Session-Id", anyOf(t, m.sessions)}
	}
	return []string{"Mcp-Session-Id", a.session}
}

func (m *model) begin(a *actor) {
	m.note(a, a.initialize(rig.JSON{}).Want(200))
	if a.session != "" {
		m.sessions = append(m.sessions, a.session, unsealed(a.session))
		m.listen(a) // as clients do
	}
}

func (m *model) newSession(t *rapid.T) {
	a := m.anyActor(t)
	if a.session != "" {
		rig.Do(a.t, http.MethodDelete, a.url, "", a.headers()...)
	}
	m.begin(a)
}

func (m *model) call(t *rapid.T) {
	a := m.anyActor(t)
	params := rig.JSON{"name": "echo", "arguments": rig.JSON{"message": a.mark}}
	if rapid.Bool().Draw(t, "related") {
		params["_meta"] = rig.JSON{relatedTask: rig.JSON{"taskId": a.try(anyOf(t, m.tasks))}}
	}
	m.note(a, a.call("tools/call", params, m.anySession(t, a)...))
}

func (m *model) newTask(a *actor, headers ...string) string {
	params := rig.JSON{"name": "payroll", "arguments": rig.JSON{"message": a.mark}, "task": rig.JSON{}}
	id, _ := at(m.note(a, a.call("tools/call", params, headers...)), "result", "task", "taskId").(string)
	if id != "" {
		m.tasks, a.tasks = append(m.tasks, id, unsealed(id)), append(a.tasks, unsealed(id))
	}
	return id
}

func (m *model) startTask(t *rapid.T) {
	a := m.anyActor(t)
	m.newTask(a, m.anySession(t, a)...)
}

func (m *model) useTask(t *rapid.T) {
	a, method := m.anyActor(t),
		rapid.SampledFrom([]string{"tasks/get", "tasks/result", "tasks/cancel"}).Draw(t, "method")
	m.note(a, a.call(method, rig.JSON{"taskId": a.try(anyOf(t, m.tasks))}, m.anySession(t, a)...))
}

func (m *model) list(t *rapid.T) {
	a, params := m.anyActor(t), rig.JSON{}
	if rapid.Bool().Draw(t, "later page") {
		params["cursor"] = a.try(anyOf(t, m.cursors))
	}
	if cursor, ok := at(
		m.note(a, a.call("tasks/list", params, m.anySession(t, a)...)), "result", "nextCursor",
	).(string); ok {
		m.cursors = append(m.cursors, cursor)
	}
}

// callTogether has all actors call at once, each with the same request id.
func (m *model) callTogether(*rapid.T) {
	var calls sync.WaitGroup
	for _, a := range m.actors {
		calls.Go(func() {
			params := rig.JSON{"name": "echo", "arguments": rig.JSON{"message": a.mark}}
			_, _ = io.WriteString(a, a.call("tools/call", params).Body)
		})
	}
	calls.Wait()
}

// stream opens a stream, or resumes anybody's.
func (m *model) stream(t *rapid.T) {
	a := m.anyActor(t)
	m.listen(a, append(m.anySession(t, a), "Last-Event-ID", anyOf(t, m.events))...)
}

// reconnect hangs up an actor's streams, and resumes after an event that it has received on any.
func (m *model) reconnect(t *rapid.T) {
	a := m.anyActor(t)
	a.hangUp()
	m.listen(a, "Last-Event-ID", anyOf(t, eventIDs(a.all())))
}

func (m *model) listen(a *actor, headers ...string) {
	s := a.open("", headers...)
	a.hangUps = append(a.hangUps, s.hangUp)
	m.listening.Go(func() { _, _ = io.Copy(a, s.body) })
	time.AfterFunc(5*time.Second, s.hangUp) // so that a long run does not pile them up
}

func (m *model) refresh(t *rapid.T) {
	a := m.anyActor(t)
	a.tokens = a.client.Refresh(a.tokens.Refresh, nil).Tokens()
}

// revoke ends a grant, and has the user allow the client again.
func (m *model) revoke(t *rapid.T) {
	a := m.anyActor(t)
	a.client.Revoke(a.tokens.Refresh).Want(200)
	a.call("ping", nil).Want(401)
	code := a.browser.Approve(a.client.AuthorizeURL(url.Values{"resource": {a.url}}), a.client.User).Code()
	a.tokens = a.client.Exchange(code, nil).Tokens()
	m.begin(a)
}

func (m *model) check(t *rapid.T) {
	if leak := m.leak(); leak != "" {
		t.Fatal(leak)
	}
}

func (m *model) leak() string {
	for _, a := range m.actors {
		received := a.all()
		for _, other := range m.actors {
			learnt := func(id string) bool { return strings.Contains(received, id) && !slices.Contains(a.tried, id) }
			if other != a && (strings.Contains(received, other.mark) || slices.ContainsFunc(other.tasks, learnt)) {
				return fmt.Sprintf("%s has received something of %s", a.mark, other.mark)
			}
		}
	}
	return ""
}

// wantOwnTaskToWork shows that refusing everything would not pass.
func (m *model) wantOwnTaskToWork(t *testing.T, a *actor) {
	m.begin(a)
	id := m.newTask(a)
	wantText(t, a.call("tasks/result", rig.JSON{"taskId": id}).Body, a.mark)
	if ids, _ := a.listTasks(); !slices.Contains(ids, id) {
		t.Errorf("%s does not list its task", a.mark)
	}
}
