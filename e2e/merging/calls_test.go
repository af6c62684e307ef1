package merging_test

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/usher-mcp/usher/e2e/live"
	"github.com/usher-mcp/usher/e2e/rig"
)

// workersYAML merges workers under their names.
func workersYAML(workers ...*worker) string {
	var servers, names []string
	for _, w := range workers {
		servers = append(servers, fmt.Sprintf("%s: {backend: %q}", w.name, w.URL))
		names = append(names, w.name)
	}
	return fmt.Sprintf("servers: {%s, all: {merge: [%s]}}", strings.Join(servers, ", "), strings.Join(names, ", "))
}

// eachClient runs test with a client of either revision, and a merge of a member of each: old and new.
func eachClient(t *testing.T, test func(t *testing.T, c *sdkClient, isModern bool, workers []*worker)) {
	t.Parallel()
	for _, revision := range []string{withSessions, withoutSessions} {
		t.Run(revision, func(t *testing.T) {
			t.Parallel()
			workers := []*worker{startWorker(t, "old", withSessions), startWorker(t, "new", withoutSessions)}
			u := rig.Start(t, rig.Options{YAML: workersYAML(workers...)})
			test(t, connectSDK(t, u, tokenForAll(t, u, rig.Admin), revision), revision == withoutSessions, workers)
		})
	}
}

func TestProgressAndLogsComeWithACall(t *testing.T) {
	eachClient(t, func(t *testing.T, c *sdkClient, isModern bool, workers []*worker) {
		for _, w := range workers {
			params := &mcp.CallToolParams{Name: w.name + "_work", Meta: mcp.Meta{"progressToken": 5}}
			if isModern {
				params.Meta["io.modelcontextprotocol/logLevel"] = "warning"
			} else if err := c.SetLoggingLevel(t.Context(), &mcp.SetLoggingLevelParams{Level: "warning"}); err != nil {
				t.Fatal(err)
			}
			result := outcomeOf(c.CallTool(t.Context(), params))
			wantParts(t, result, "worked "+w.name)
			rig.Eventually(t, "the progress and the log of "+w.name, func() bool {
				return c.hasHeard("progress 5 "+w.name) && c.hasHeard("log "+w.name+"/job error")
			})
			if c.hasHeard("log "+w.name+"/job info") || strings.Contains(result, "worker") {
				t.Errorf("the client has heard %q, and got %s", c.heard, result)
			}
		}
	})
}

func TestEachURIAndNameLeadsToItsMember(t *testing.T) {
	eachClient(t, func(t *testing.T, c *sdkClient, _ bool, workers []*worker) {
		complete := func(ref *mcp.CompleteReference) string {
			argument := mcp.CompleteParamsArgument{Name: "id"}
			return outcomeOf(c.Complete(t.Context(), &mcp.CompleteParams{Ref: ref, Argument: argument}))
		}
		for _, w := range workers {
			name := w.name
			note, page := "usher://"+name+"/note://shared", "ui://"+name+"/ui://page"
			wantParts(t, c.call(name+"_work"), note, page)
			wantParts(t, c.read(note), `"uri":"`+note, `"note://shared of `+name)
			wantParts(t, c.read(page), `"uri":"`+page, `"ui://page of `+name)
			wantParts(t, outcomeOf(c.GetPrompt(t.Context(), &mcp.GetPromptParams{Name: name + "_brief"})), note)
			wantParts(t, c.read("usher://"+name+"/note://none"), "error:", "not found")

			// A model may have read these in a text.
			for _, own := range []string{"note://" + name, "item://" + name + "/7"} {
				wantParts(t, c.read(own), `"uri":"`+own, own+" of "+name)
			}

			template := "item://" + name + "/{id}"
			wantParts(t, complete(&mcp.CompleteReference{Type: "ref/prompt", Name: name + "_brief"}), `"brief of `+name)
			for _, uri := range []string{template, "usher://" + name + "/" + template} {
				wantParts(t, complete(&mcp.CompleteReference{Type: "ref/resource", URI: uri}), `"`+template+" of "+name)
			}
		}
		wantParts(t, c.read("note://shared"), "error:", "usher://old/note://shared, usher://new/note://shared")
		wantParts(t, c.read("note://none"), "error:", "Resource not found")
		wantParts(t, c.call("other_work"), "error:", "Unknown tool: other_work")
	})
}

func TestACancelledCallEndsAtItsMember(t *testing.T) {
	eachClient(t, func(t *testing.T, c *sdkClient, _ bool, workers []*worker) {
		for _, w := range workers {
			ctx, cancel := context.WithCancel(t.Context())
			var call sync.WaitGroup
			call.Go(func() { _, _ = c.CallTool(ctx, &mcp.CallToolParams{Name: w.name + "_wait"}) })
			rig.Eventually(t, "the call at "+w.name, func() bool { return w.waiting.Load() == 1 })
			cancel()
			call.Wait()
			rig.Eventually(t, "the cancellation at "+w.name, func() bool { return w.cancelled.Load() == 1 })
			wantParts(t, c.call(w.name+"_count"), "counted")
		}
	})
}

func TestOnlyAMemberOnTheClientsSideCanElicit(t *testing.T) {
	eachClient(t, func(t *testing.T, c *sdkClient, isModern bool, _ []*worker) {
		if isModern {
			wantParts(t, c.call("new_ask"), "new reached new")
			wantParts(t, c.call("old_ask"), "does not support elicitation")
		} else {
			wantParts(t, c.call("old_ask"), "old reached old")
			wantParts(t, c.call("new_ask"), "The server new failed", "asks the client for input", `"isError":true`)
		}
	})
}

func TestAStreamThatAMemberEndsEarlyIsResumed(t *testing.T) {
	eachClient(t, func(t *testing.T, c *sdkClient, _ bool, workers []*worker) {
		wantParts(t, c.call("old_break"), "resumed old")
		resumes := func(r rig.Received) bool { return r.Header.Get("Last-Event-Id") != "" }
		if !slices.ContainsFunc(workers[0].Received(), resumes) {
			t.Error("the member was not asked for the rest of its stream")
		}
	})
}

func TestTwoMembersElicitAtOnce(t *testing.T) {
	t.Parallel()
	workers := []*worker{startWorker(t, "one", withSessions), startWorker(t, "two", withSessions)}
	u := rig.Start(t, rig.Options{YAML: workersYAML(workers...)})
	c := connectSDK(t, u, tokenForAll(t, u, rig.Admin), withSessions)
	var asked, calls sync.WaitGroup
	asked.Add(len(workers))
	c.onElicit = func() {
		asked.Done()
		asked.Wait()
	}
	for _, w := range workers {
		calls.Go(func() { wantParts(t, c.call(w.name+"_ask"), w.name+" reached "+w.name) })
	}
	calls.Wait()
}

// startTwoEverythings merges server-everything as piped, over stdio, and as web, over HTTP.
func startTwoEverythings(t *testing.T) *rig.Usher {
	return rig.Start(t, rig.Options{YAML: fmt.Sprintf(
		"servers: {piped: {command: %s}, web: {backend: %q}, all: {merge: [piped, web]}}",
		newCountedCommand(t, everythingScript).YAML, live.Everything(t))})
}

func TestTheTypeScriptClientAnswersTwoEverythingsAtOnce(t *testing.T) {
	t.Parallel()
	u := startTwoEverythings(t)
	prefixes := []string{"piped", "web"}
	script := live.Start(t, "answering-client.js", u.URL+"/all/mcp", tokenForAll(t, u, rig.Admin), "piped", "web")
	var got struct {
		Members []struct {
			Sampled, SampledAsTask, Elicited string
			Task                             struct{ ID, Text string }
			Progress                         int
		}
		Listed []string
	}
	if err := json.Unmarshal([]byte(script.Line()), &got); err != nil || len(got.Members) != len(prefixes) {
		t.Fatalf("the client got %+v, %v", got, err)
	}
	for i, m := range got.Members {
		wantParts(t, m.Sampled, "sampled "+prefixes[i])
		wantParts(t, m.SampledAsTask, "[COMPLETED]", "sampled "+prefixes[i])
		wantParts(t, m.Elicited, "Name: elicited")
		wantParts(t, m.Task.Text, "After receiving clarification")
		if !strings.HasPrefix(m.Task.ID, prefixes[i]+":") || !slices.Contains(got.Listed, m.Task.ID) || m.Progress < 3 {
			t.Errorf("%s has the task %s of %s, and %d reports", prefixes[i], m.Task.ID, got.Listed, m.Progress)
		}
	}
}

func TestModernClientsShareASessionAtEverything(t *testing.T) {
	t.Parallel()
	u := startTwoEverythings(t)
	token := tokenForAll(t, u, rig.Admin)
	var calls sync.WaitGroup
	var clients []*sdkClient
	for _, prefix := range []string{"piped", "piped", "web", "web"} {
		c := connectSDK(t, u, token, withoutSessions) // each counts its ids from the same number
		clients = append(clients, c)
		steps := len(clients) + 1
		calls.Go(func() {
			wantParts(t, outcomeOf(c.CallTool(t.Context(), &mcp.CallToolParams{
				Name:      prefix + "_trigger-long-running-operation",
				Arguments: rig.JSON{"duration": 0.5, "steps": steps},
				Meta:      mcp.Meta{"progressToken": "same"},
			})), fmt.Sprintf("Steps: %d", steps))
		})
	}
	calls.Wait()
	for i, c := range clients {
		rig.Eventually(t, "one report for each step", func() bool {
			c.mu.Lock()
			defer c.mu.Unlock()
			return slices.Equal(c.heard, slices.Repeat([]string{`progress "same" `}, i+2))
		})
	}
}

func TestTheTypeScriptClientUsesAModernToolWhoseOutputIsAList(t *testing.T) {
	t.Parallel()
	w := startWorker(t, "new", withoutSessions)
	type input struct {
		Anything any `json:"anything,omitempty"` // whose schema is true
	}
	mcp.AddTool(w.server, &mcp.Tool{Name: "primes"},
		func(context.Context, *mcp.CallToolRequest, input) (*mcp.CallToolResult, []int, error) {
			return nil, []int{2, 3}, nil
		})
	u := rig.Start(t, rig.Options{YAML: workersYAML(w)})
	client := live.TypeScriptRooted(t, u.URL+"/all/mcp", tokenForAll(t, u, rig.Admin))
	rig.Eventually(t, "the tool", func() bool {
		tools, err := client.Tools()
		if err != nil {
			t.Fatal(err)
		}
		return slices.Contains(tools, "new_primes")
	})
	wantParts(t, outcomeOf(client.Call("new_primes", nil)), "[2,3]")
}
