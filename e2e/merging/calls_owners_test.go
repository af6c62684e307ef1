package merging_test

import (
	"bufio"
	"crypto/rand"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/live"
	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/testenv"
)

// connectEliciting is connectPlainly for a client that declares elicitation.
func connectEliciting(t *testing.T, u *rig.Usher, token string) *plainClient {
	t.Helper()
	c := &plainClient{t: t, endpoint: u.URL + "/all/mcp", token: token}
	c.handle = rig.Call(t, c.endpoint, token, "initialize", rig.JSON{
		"protocolVersion": withSessions,
		"capabilities":    rig.JSON{"elicitation": rig.JSON{}},
		"clientInfo":      rig.JSON{"name": "rig", "version": "1"},
	}).Want(http.StatusOK).Header.Get("Mcp-Session-Id")
	return c
}

func (c *plainClient) request(message rig.JSON) *http.Request {
	message["jsonrpc"] = "2.0"
	return rig.Request(c.t, http.MethodPost, c.endpoint, rig.Text(c.t, message),
		"Authorization", "Bearer "+c.token, "Mcp-Session-Id", c.handle, "Mcp-Protocol-Version", withSessions,
		"Content-Type", "application/json", "Accept", "application/json, text/event-stream")
}

// tell sends a notification or a response.
func (c *plainClient) tell(message rig.JSON) {
	c.t.Helper()
	reply, err := (&http.Client{Timeout: rig.Patience}).Do(c.request(message))
	if err != nil {
		c.t.Fatal(err)
	}
	_ = reply.Body.Close()
	if reply.StatusCode != http.StatusAccepted {
		c.t.Fatalf("%s gets %d", rig.Text(c.t, message), reply.StatusCode)
	}
}

// begin calls a tool with the id 1. The messages of the reply come on the channel, which is closed after them.
func (c *plainClient) begin(tool string) <-chan rig.JSON {
	request := c.request(rig.JSON{"id": 1, "method": "tools/call", "params": rig.JSON{"name": tool}})
	messages := make(chan rig.JSON, 16)
	go func() {
		defer close(messages)
		reply, err := (&http.Client{Timeout: rig.Patience}).Do(request.WithContext(c.t.Context()))
		if err != nil {
			return
		}
		defer func() { _ = reply.Body.Close() }()
		for lines := bufio.NewScanner(reply.Body); lines.Scan(); {
			var message rig.JSON
			if json.Unmarshal([]byte(strings.TrimPrefix(lines.Text(), "data:")), &message) == nil {
				messages <- message
			}
		}
	}()
	return messages
}

func wordFor(question rig.JSON, word string) rig.JSON {
	return rig.JSON{"id": question["id"], "result": rig.JSON{"action": "accept", "content": rig.JSON{"word": word}}}
}

func cancellationOfFirst() rig.JSON {
	return rig.JSON{"method": "notifications/cancelled", "params": rig.JSON{"requestId": 1, "reason": "private"}}
}

func TestAnotherUserCanNeitherAnswerNorCancel(t *testing.T) {
	t.Parallel()
	w := startWorker(t, "old", withSessions)
	u := rig.Start(t, rig.Options{YAML: workersYAML(w)})
	u.AddUser("bob")
	admin := connectEliciting(t, u, tokenForAll(t, u, rig.Admin))
	bob := connectEliciting(t, u, tokenForAll(t, u, "bob"))
	wantParts(t, bob.callTool("old_count", nil), "counted")

	messages := admin.begin("old_ask")
	question := <-messages
	bob.tell(wordFor(question, "bob"))
	bob.tell(cancellationOfFirst())
	admin.tell(wordFor(question, "admin"))
	wantParts(t, rig.Text(t, <-messages), "admin reached old")
}

func TestOnlyTheMemberThatHasACallLearnsWhyItIsCancelled(t *testing.T) {
	t.Parallel()
	busy, idle := startWorker(t, "busy", withSessions), startWorker(t, "idle", withSessions)
	u := rig.Start(t, rig.Options{YAML: workersYAML(busy, idle)})
	c := connectPlainly(t, u, tokenForAll(t, u, rig.Admin))
	wantParts(t, c.callTool("idle_count", nil), "counted")
	messages := c.begin("busy_wait")
	rig.Eventually(t, "the call", func() bool { return busy.waiting.Load() == 1 })
	c.tell(cancellationOfFirst())
	if message, ok := <-messages; ok {
		t.Errorf("the cancelled call gets %v", message)
	}
	rig.Eventually(t, "the cancellation", func() bool { return busy.cancelled.Load() == 1 })
	wantParts(t, rig.Text(t, busy.Received()), "private")
	if got := rig.Text(t, idle.Received()); strings.Contains(got, "cancelled") {
		t.Errorf("the other member got %s", got)
	}
}

func TestAnotherReplicaTakesAnswersAndCancellations(t *testing.T) {
	t.Parallel()
	workers := []*worker{startWorker(t, "old", withSessions), startWorker(t, "new", withoutSessions)}
	options := rig.Options{
		Database: testenv.Postgres(t).NewDatabase(t),
		Env:      []string{"USHER_MASTER_KEY=" + base64.StdEncoding.EncodeToString([]byte(rand.Text()+"123456"))},
		YAML:     workersYAML(workers...),
	}
	one := rig.Start(t, options)
	options.Args = []string{"--url", one.URL}
	other := rig.Start(t, options)
	token := tokenForAll(t, one, rig.Admin)

	c := connectEliciting(t, one, token)
	messages := c.begin("old_ask")
	c.at(other).tell(wordFor(<-messages, "afar"))
	wantParts(t, rig.Text(t, <-messages), "afar reached old")

	for _, w := range workers {
		c := connectPlainly(t, one, token)
		c.begin(w.name + "_wait")
		rig.Eventually(t, "the call at "+w.name, func() bool { return w.waiting.Load() == 1 })
		c.at(other).tell(cancellationOfFirst())
		rig.Eventually(t, "the cancellation at "+w.name, func() bool { return w.cancelled.Load() == 1 })
	}
}

func TestACallAfterAnExpiredSessionSpendsOneApproval(t *testing.T) {
	t.Parallel()
	w := startWorker(t, "old", withSessions)
	u := rig.Start(t, rig.Options{YAML: fmt.Sprintf(
		"servers: {old: {backend: %q, approve: [{tools: [count], by: [self]}]}, all: {merge: [old]}}", w.URL)})
	c := connectPlainly(t, u, tokenForAll(t, u, rig.Admin))
	wantParts(t, c.callTool("old_count", rig.JSON{}), "/account/approval")
	var waiting []struct{ ID string }
	err := json.Unmarshal([]byte(u.Run("approval", "list", "--json").OK()), &waiting)
	if err != nil || len(waiting) != 1 {
		t.Fatalf("%v wait: %v", waiting, err)
	}
	u.Run("approval", "allow", waiting[0].ID).OK()

	w.endSessions()
	wantParts(t, c.callTool("old_count", rig.JSON{}), "counted")
	wantParts(t, c.callTool("old_count", rig.JSON{}), "/account/approval")
	if n := w.count.Load(); n != 1 {
		t.Errorf("the tool has run %d times", n)
	}
}

func TestAMemberThatDiesDuringACallIsNamed(t *testing.T) {
	t.Parallel()
	web := startKillableEverything(t)
	w := startWorker(t, "old", withSessions)
	u := rig.Start(t, rig.Options{YAML: fmt.Sprintf(
		"servers: {web: {backend: %q}, old: {backend: %q}, all: {merge: [web, old]}}", web.URL, w.URL)})
	c := connectEliciting(t, u, tokenForAll(t, u, rig.Admin))
	messages := c.begin("web_trigger-elicitation-request")
	wantParts(t, rig.Text(t, <-messages), "elicitation/create")
	web.Kill()
	wantParts(t, rig.Text(t, <-messages), `"id":1`, `"isError":true`, "The server web failed", "may have run")
	rig.Eventually(t, "a call that finds no connection to the member", func() bool {
		return strings.Contains(c.callTool("web_echo", rig.JSON{"message": "hi"}), "The call has not run")
	})
	wantParts(t, c.callTool("old_count", nil), "counted")
}

// taskIn returns the id of the task that a reply hands out, in either revision.
func taskIn(t *testing.T, reply *rig.Response) string {
	t.Helper()
	result, _ := reply.RPC()["result"].(rig.JSON)
	if task, isNested := result["task"].(rig.JSON); isNested {
		result = task
	}
	id, _ := result["taskId"].(string)
	if id == "" {
		t.Fatalf("there is no task in %s", reply.Body)
	}
	return id
}

func TestATaskOf20251125IsItsUsersAlone(t *testing.T) {
	t.Parallel()
	u := rig.Start(t, rig.Options{YAML: fmt.Sprintf(
		"servers: {web: {backend: %[1]q}, twin: {backend: %[1]q}, all: {merge: [web, twin]}}", live.Everything(t))})
	u.AddUser("bob")
	admin := connectPlainly(t, u, tokenForAll(t, u, rig.Admin))
	bob := connectPlainly(t, u, tokenForAll(t, u, "bob"))
	id := taskIn(t, admin.send("tools/call",
		rig.JSON{"name": "web_simulate-research-query", "arguments": rig.JSON{"topic": "x"}, "task": rig.JSON{}}))

	for _, method := range []string{"tasks/get", "tasks/result", "tasks/cancel"} {
		wantParts(t, bob.send(method, rig.JSON{"taskId": id}).Body, "Task not found")
	}
	wantParts(t, bob.send("tasks/list", nil).Body, `"tasks":[]`)
	atTwin := strings.Replace(id, "web", "twin", 1)
	wantParts(t, admin.send("tasks/get", rig.JSON{"taskId": atTwin}).Body, "Task not found")
	wantParts(t, admin.send("tasks/list", nil).Body, id)
	wantParts(t, admin.send("tasks/cancel", rig.JSON{"taskId": id}).Body, id, `"status":"cancelled"`)
}

// startTaskRunner serves a member of 2026-07-28, each of whose calls starts the task t.
func startTaskRunner(t *testing.T) *rig.Backend {
	return rig.NewBackend(t, func(w http.ResponseWriter, r *http.Request) {
		var call struct {
			ID     json.RawMessage
			Method string
		}
		_ = json.NewDecoder(r.Body).Decode(&call) // a GET has no body
		result, isKnown := map[string]string{
			"server/discover": `"supportedVersions":["2026-07-28"],"capabilities":{"tools":{}}`,
			"tools/list":      `"tools":[{"name":"run","inputSchema":{"type":"object"}}]`,
			"tools/call":      `"resultType":"task","taskId":"t","status":"working"`,
			"tasks/update":    `"resultType":"complete"`,
			"tasks/get":       `"taskId":"t","result":{"content":[{"type":"resource_link","uri":"note://1"}]}`,
		}[call.Method]
		if !isKnown {
			w.WriteHeader(http.StatusBadRequest)
			return
		}
		w.Header().Set("Content-Type", "application/json")
		fmt.Fprintf(w, `{"jsonrpc":"2.0","id":%s,"result":{%s}}`, call.ID, result)
	})
}

func TestATaskOf20260728IsItsUsersAlone(t *testing.T) {
	t.Parallel()
	runner := startTaskRunner(t)
	u := rig.Start(t, rig.Options{YAML: fmt.Sprintf("servers: {new: {backend: %q}, all: {merge: [new]}}", runner.URL)})
	u.AddUser("bob")
	admin, bob := tokenForAll(t, u, rig.Admin), tokenForAll(t, u, "bob")
	send := func(token, method, key, name string) *rig.Response {
		meta := rig.JSON{
			"io.modelcontextprotocol/protocolVersion":    withoutSessions,
			"io.modelcontextprotocol/clientCapabilities": rig.JSON{},
		}
		return rig.Call(t, u.URL+"/all/mcp", token, method, rig.JSON{key: name, "_meta": meta},
			"Mcp-Protocol-Version", withoutSessions, "Mcp-Method", method, "Mcp-Name", name).Want(http.StatusOK)
	}
	id := taskIn(t, send(admin, "tools/call", "name", "new_run"))
	wantParts(t, send(admin, "tasks/update", "taskId", id).Body, "complete")
	wantParts(t, send(admin, "tasks/get", "taskId", id).Body, id, "usher://new/note://1")
	for _, got := range runner.Received() {
		if strings.Contains(got.Body, "tasks/get") {
			wantParts(t, got.Body+got.Header.Get("Mcp-Name"), `"taskId":"t"`, "}t")
		}
	}
	wantParts(t, send(bob, "tasks/get", "taskId", id).Body, "Task not found")
}
