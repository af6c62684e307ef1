package team_test

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/live"
	"github.com/usher-mcp/usher/e2e/rig"
)

const relatedTask = "io.modelcontextprotocol/related-task"

func (m *member) startTask(tool, message string) string {
	m.t.Helper()
	res := m.call("tools/call", rig.JSON{"name": tool, "arguments": rig.JSON{"message": message}, "task": rig.JSON{}})
	id, _ := at(res.Want(200).RPC(), "result", "task", "taskId").(string)
	if id == "" {
		m.t.Fatalf("no task in %s", res.Body)
	}
	return id
}

// listTasks reads every page, and returns the ids and all that was received.
func (m *member) listTasks() (ids []string, text string) {
	m.t.Helper()
	params := rig.JSON{}
	for range 100 {
		res := m.call("tasks/list", params).Want(200)
		text += res.Body
		tasks, _ := at(res.RPC(), "result", "tasks").([]any)
		for _, task := range tasks {
			ids = append(ids, at(task, "taskId").(string))
		}
		if params["cursor"] = at(res.RPC(), "result", "nextCursor"); params["cursor"] == nil {
			break
		}
	}
	return ids, text
}

func TestATaskBelongsToItsCaller(t *testing.T) {
	t.Parallel()
	u, alice, bob := start(t, rig.JSON{
		"backend": live.Start(t, "team-server.js", "stateless").Line(),
		"allow": []rig.JSON{
			{"who": []string{"user:alice"}, "tools": []string{"*"}},
			{"who": []string{"*"}, "tools": []string{"echo"}},
		},
	})
	var hers []string
	for range 11 { // more than a page, whose cursor is a task's id
		hers = append(hers, alice.startTask("payroll", "salaries"))
	}
	running, his := alice.startTask("endless", "salaries"), bob.startTask("echo", "lunch")
	hers = append(hers, running)

	for name, other := range map[string]*member{"another user": bob, "another client": join(t, u, "alice", "Weather")} {
		t.Run(name, func(t *testing.T) {
			_, text := other.listTasks()
			for _, id := range []string{hers[0], unsealed(hers[0]), running, unsealed(running)} {
				for _, method := range []string{"tasks/get", "tasks/cancel", "tasks/result"} {
					res := other.call(method, rig.JSON{"taskId": id})
					wantText(t, res.Body, "-32602", "Task not found")
					text += res.Body
				}
			}
			wantNone(t, text, "salaries")
			for _, id := range hers {
				wantNone(t, text, unsealed(id))
			}
		})
	}

	alice.tokens = alice.client.Refresh(alice.tokens.Refresh, nil).Tokens()
	u.Restart()
	if ids, _ := alice.listTasks(); !slices.Equal(ids, hers) {
		t.Errorf("Alice lists %v, want %v", ids, hers)
	}
	if ids, _ := bob.listTasks(); !slices.Equal(ids, []string{his}) {
		t.Errorf("Bob lists %v, want %v", ids, his)
	}
	cursor := at(alice.call("tasks/list", nil).RPC(), "result", "nextCursor")
	wantText(t, bob.call("tasks/list", rig.JSON{"cursor": cursor}).Body, "-32602")
	wantText(t, alice.call("tasks/result", rig.JSON{"taskId": hers[0]}).Body, "salaries", hers[0])
	wantText(t, alice.call("tasks/get", rig.JSON{"taskId": running}).Body, "working", running)
	wantText(t, alice.call("tasks/cancel", rig.JSON{"taskId": running}).Body, "cancelled", running)
}

func TestEveryPlaceThatNamesATaskIsChecked(t *testing.T) {
	t.Parallel()
	news := func(w http.ResponseWriter, _ *http.Request, _ request) {
		for _, user := range []string{"alice", "bob"} {
			send(w,
				fmt.Sprintf(`{"jsonrpc":"2.0","method":"notifications/tasks","params":{"taskId":"of-%s",`+
					`"result":{"content":"%s"}}}`, user, strings.Repeat("x", 2<<20)),
				fmt.Sprintf(`[{"jsonrpc":"2.0","method":"notifications/tasks/status","params":{"taskId":"of-%s"}}]`,
					user),
				fmt.Sprintf(
					`{"jsonrpc":"2.0","method":"notifications/message","params":{"_meta":{%q:{"taskId":"of-%s"}}}}`,
					relatedTask, user,
				))
		}
		send(w, `{"jsonrpc":"2.0","method":"the/end"}`)
	}
	backend := newBackend(t, handlers{
		"tools/call": func(w http.ResponseWriter, r *http.Request, m request) {
			task := `"taskId":"of-` + r.Header.Get("X-Forwarded-User") + `"`
			if m.Params["task"] != nil {
				send(w, m.answer(`{"task":{`+task+`}}`))
			} else {
				send(w, m.answer(`{"resultType":"task",`+task+`}`))
			}
		},
		"tasks/result": func(w http.ResponseWriter, _ *http.Request, m request) {
			meta := fmt.Sprintf(`"_meta":{%q:{"taskId":%q}}`, relatedTask, m.Params["taskId"])
			_, _ = w.Write([]byte(m.answer(`{"content":[{"text":"` + strings.Repeat("x", 2<<20) + `"}],` + meta + `}`)))
		},
		"subscriptions/listen": func(w http.ResponseWriter, r *http.Request, m request) {
			send(w, `{"jsonrpc":"2.0","method":"notifications/subscriptions/acknowledged","params":`+
				rig.Text(t, m.Params)+`}`)
			news(w, r, m)
		},
		"GET": news,
	})
	_, alice, bob := start(t, rig.JSON{"backend": backend.URL})
	modern := []string{"Mcp-Protocol-Version", "2026-07-28"}
	hers := at(alice.call("tools/call", rig.JSON{"name": "echo"}, modern...).RPC(), "result", "taskId").(string)
	his := bob.startTask("echo", "")

	t.Run("by a client", func(t *testing.T) {
		for _, id := range []string{hers, "of-alice"} {
			for _, message := range []string{
				`"id":1,"method":"tasks/update","params":{"taskId":"ID"}`,
				`"id":1,"method":"tasks/get","params":{"taskId":["ID"]}`,
				`"id":1,"method":"vendor/peek","params":{"taskId":"ID"}`,
				`"id":1,"method":"subscriptions/listen","params":{"notifications":{"taskIds":["` + his + `","ID"]}}`,
				`"id":1,"method":"subscriptions/listen","params":{"notifications":{"task_ids":["ID"]}}`,
				`"id":1,"method":"ping","params":{"_meta":{"` + relatedTask + `":{"taskId":"ID"}}}`,
				`"id":1,"method":"ping","params":{"meta":{"` + relatedTask + `":{"TaskID":"ID"}}}`,
				`"method":"notifications/tasks/status","params":{"taskId":"ID"}`,
				`"method":"notifications/initialized","params":{"_meta":{"` + relatedTask + `":{"taskId":"ID"}}}`,
			} {
				bob.post(`{"jsonrpc":"2.0",` + strings.Replace(message, `"ID"`, `"`+id+`"`, 1) + `}`)
			}
		}
		wantNone(t, received(backend), "of-alice")
	})
	t.Run("by a header", func(t *testing.T) {
		alice.call("tasks/update", rig.JSON{"taskId": hers}, "Mcp-Name", hers).Want(200)
		if last := backend.Last(t); last.Header.Get("Mcp-Name") != "of-alice" ||
			!strings.Contains(last.Body, `"of-alice"`) {
			t.Errorf("the backend got %q and %s", last.Header.Get("Mcp-Name"), last.Body)
		}
	})
	t.Run("at the end of a large result", func(t *testing.T) {
		if got := at(
			bob.call("tasks/result", rig.JSON{"taskId": his}).RPC(), "result", "_meta", relatedTask, "taskId",
		); got != his {
			t.Errorf("it names %v, want %s", got, his)
		}
	})
	t.Run("by a server that tells everyone", func(t *testing.T) {
		listen := `{"jsonrpc":"2.0","id":1,"method":"subscriptions/listen",` +
			`"params":{"notifications":{"taskIds":["` + hers + `"]}}}`
		toAlice, toBob := alice.open(listen, modern...).until("the/end"), bob.open("").until("the/end")
		wantNone(t, toAlice, "of-bob")
		wantNone(t, toBob, "of-alice")
		if a, b := strings.Count(toAlice, `"`+hers+`"`), strings.Count(toBob, `"`+his+`"`); a != 4 || b != 3 {
			t.Errorf("Alice hears of her task %d times, and Bob of his %d times", a, b)
		}
	})
}

func TestNewsOfATaskMayComeBeforeTheTask(t *testing.T) {
	t.Parallel()
	const news = `{"jsonrpc":"2.0","method":"notifications/tasks/status","params":{"taskId":"t1","status":"working"}}`
	backend := newBackend(t, handlers{"tools/call": func(w http.ResponseWriter, _ *http.Request, m request) {
		send(w, news, m.answer(`{"task":{"taskId":"t1"}}`))
	}})
	_, alice, _ := start(t, rig.JSON{"backend": backend.URL})
	res := alice.call("tools/call", rig.JSON{"name": "echo", "task": rig.JSON{}})
	wantText(t, res.Body, fmt.Sprintf(`"params":{"taskId":%q`, at(res.RPC(), "result", "task", "taskId")))

	// A client's news of its own task is dropped without a session. The SDK would throw at a refusal.
	alice.post(news).Want(202)
	wantNone(t, received(backend), "tasks/status")
}
