package merging_test

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/usher-mcp/usher/e2e/live"
	"github.com/usher-mcp/usher/e2e/rig"
)

func TestAMembersChangesReachTheClient(t *testing.T) {
	eachRevision(t, func(t *testing.T, revision string) {
		heralds := startHeralds(t)
		u := rig.Start(t, rig.Options{YAML: heraldsYAML("", heralds...)})
		a := connectAudience(t, u, tokenForAll(t, u, rig.Admin), revision)
		a.tools()
		for _, h := range heralds {
			h.awaitStreams(1)
			a.forget()
			h.addPrompt("second")
			h.addResource("c")
			h.addTool("second")
			a.await(promptsChanged)
			a.await(resourcesChanged)
			a.await(toolsChanged)
			wantParts(t, a.tools(), h.name+"_second")
		}
		_ = a.Close()
		for _, h := range heralds {
			h.awaitStreams(0)
		}
	})
}

func TestAStreamOpensNothingAndReplacesTheOneBefore(t *testing.T) {
	t.Parallel()
	keeper := startSessionKeeper(t)
	h := startHerald(t, "old", withSessions)
	u := rig.Start(t, rig.Options{YAML: fmt.Sprintf(
		"servers: {keeper: {backend: %q}, old: {backend: 'http://%s/mcp'}, all: {merge: [keeper, old]}}",
		keeper.URL, h.address)})
	c := connectPlainly(t, u, tokenForAll(t, u, rig.Admin))
	first := c.get()
	c.callTool("old_first", nil)
	h.awaitStreams(1)
	if n := keeper.openSessions(); n != 0 {
		t.Errorf("the stream has opened %d sessions", n)
	}

	second := c.get()
	first.awaitEnd()
	c.send("resources/subscribe", rig.JSON{"uri": h.uri("a")})
	h.update("a")
	second.await(h.uri("a"))
	first.wantNone(h.uri("a"))
}

func TestAChangeBetweenTwoStreamsIsNotLost(t *testing.T) {
	t.Parallel()
	h := startHerald(t, "old", withSessions)
	u := rig.Start(t, rig.Options{YAML: heraldsYAML("", h)})
	c := connectPlainly(t, u, tokenForAll(t, u, rig.Admin))
	c.names("prompts")
	stream := c.get()
	for _, between := range []func(){func() {}, u.Restart} {
		h.awaitStreams(1)
		stream.close()
		h.awaitStreams(0)
		h.addPrompt("later")
		between()
		stream = c.get()
		stream.await(promptsChanged)
	}
}

func TestAReloadTellsClientsAndDropsMembers(t *testing.T) {
	eachRevision(t, func(t *testing.T, revision string) {
		heralds := startHeralds(t)
		both := heraldsYAML("", heralds...)
		u := rig.Start(t, rig.Options{YAML: both})
		a := connectAudience(t, u, tokenForAll(t, u, rig.Admin), revision)
		a.tools()
		heralds[0].awaitStreams(1)
		heralds[1].awaitStreams(1)

		a.forget()
		u.Reload(strings.Replace(both, "[old, new]", "[new]", 1))
		heralds[0].awaitStreams(0)
		a.await(toolsChanged)
		if tools := a.tools(); strings.Contains(tools, "old_") {
			t.Errorf("the tools are %s", tools)
		}

		u.Reload(both)
		heralds[0].awaitStreams(1)
	})
}

func TestTheEndOfAccessEndsTheMembersStreams(t *testing.T) {
	t.Parallel()
	heralds := startHeralds(t)
	u := rig.Start(t, rig.Options{YAML: heraldsYAML("", heralds...)})
	for _, way := range []string{"DELETE", "revocation", "revocation of a listen"} {
		client := u.Register(t, nil)
		token := client.Login(map[string][]string{"resource": {u.URL + "/all/mcp"}}).Access
		c := connectPlainly(t, u, token)
		var stream *rawStream
		if way == "revocation of a listen" {
			stream = openRawStream(t, listenRequest(t, u, token, rig.JSON{"toolsListChanged": true}))
		} else {
			stream = c.get()
			c.names("tools")
		}
		for _, h := range heralds {
			h.awaitStreams(1)
		}
		if way == "DELETE" {
			c.end().Want(http.StatusNoContent)
		} else {
			client.Revoke(token).Want(http.StatusOK)
		}
		stream.awaitEnd()
		for _, h := range heralds {
			h.awaitStreams(0)
		}
	}
}

// startSpeaker serves a member with sessions whose GET is up to the test.
func startSpeaker(t testing.TB, get func(w http.ResponseWriter, r *http.Request, say func(string))) *rig.Backend {
	return rig.NewBackend(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Method != http.MethodGet {
			rig.Answer(w, r)
			return
		}
		get(w, r, func(text string) {
			w.Header().Set("Content-Type", "text/event-stream")
			_, _ = io.WriteString(w, text)
			_ = http.NewResponseController(w).Flush()
		})
	})
}

func logEvent(text string) string {
	const format = `data: {"jsonrpc":"2.0","method":"notifications/message","params":{"level":"info","data":%q}}`
	return fmt.Sprintf(format+"\n\n", text)
}

// mergeSpeakers returns the stream of a session in which each of them is open. They are named s0, s1 and so on.
func mergeSpeakers(t testing.TB, speakers ...*rig.Backend) (*plainClient, *rawStream) {
	var servers, names []string
	for i, speaker := range speakers {
		names = append(names, fmt.Sprint("s", i))
		servers = append(servers, fmt.Sprintf("%s: {backend: %q}", names[i], speaker.URL))
	}
	u := rig.Start(t, rig.Options{YAML: fmt.Sprintf("servers: {%s, all: {merge: [%s]}}",
		strings.Join(servers, ", "), strings.Join(names, ", "))})
	c := connectPlainly(t, u, tokenForAll(t, u, rig.Admin))
	stream := c.get()
	for _, name := range names {
		c.callTool(name+"_echo", rig.JSON{"message": "hi"})
	}
	return c, stream
}

func TestAMemberThatStallsOrFloodsHoldsUpNoOther(t *testing.T) {
	t.Parallel()
	const floodSize = 2000
	stalled, goOn := make(chan struct{}), make(chan struct{})
	wait := func(r *http.Request, until <-chan struct{}) {
		select {
		case <-until:
		case <-r.Context().Done():
		}
	}
	large := logEvent(strings.Repeat("x", 1<<20) + "the end")
	staller := startSpeaker(t, func(_ http.ResponseWriter, r *http.Request, say func(string)) {
		say(large[:len(large)/2])
		close(stalled)
		wait(r, goOn)
		say(large[len(large)/2:])
		<-r.Context().Done()
	})
	flooder := startSpeaker(t, func(_ http.ResponseWriter, r *http.Request, say func(string)) {
		wait(r, stalled)
		for range floodSize {
			say(logEvent("flood") + `data: {"jsonrpc":"2.0","method":"` + promptsChanged + "\"}\n\n")
		}
		say(logEvent("flood over"))
		<-r.Context().Done()
	})
	quiet := startSpeaker(t, func(_ http.ResponseWriter, r *http.Request, say func(string)) {
		wait(r, stalled)
		say("data: not JSON\n\nevent: other\n" + logEvent("no message") + logEvent("one word"))
		<-r.Context().Done()
	})
	began := time.Now()
	_, stream := mergeSpeakers(t, staller, flooder, quiet)

	wantParts(t, stream.await("one word"), `"logger":"s2"`)
	stream.await("flood over")
	close(goOn)
	if got := stream.await("the end"); len(got) < 1<<20 {
		t.Errorf("the large message has %d bytes", len(got))
	}
	stream.wantNone("BROKEN")
	stream.wantNone("no message")
	stream.await(promptsChanged)
	if n := stream.count(promptsChanged); n > int(time.Since(began).Seconds()) || stream.count("flood") != floodSize {
		t.Errorf("the client is told of %d more changes, and gets %d log messages", n, stream.count("flood"))
	}
}

func TestAMembersStreamIsResumedUnlessItHasNone(t *testing.T) {
	t.Parallel()
	var gets atomic.Int32
	resuming := startSpeaker(t, func(_ http.ResponseWriter, r *http.Request, say func(string)) {
		n := gets.Add(1)
		say(fmt.Sprintf("id: _%d\n", n) + logEvent("after "+r.Header.Get("Last-Event-Id")+";"))
		if n > 3 {
			<-r.Context().Done()
		}
	})
	var without []*rig.Backend
	for _, status := range []int{http.StatusMethodNotAllowed, http.StatusNotFound} {
		without = append(without, startSpeaker(t, func(w http.ResponseWriter, _ *http.Request, _ func(string)) {
			w.WriteHeader(status)
		}))
	}
	_, stream := mergeSpeakers(t, without[0], without[1], resuming)
	for _, id := range []string{"", "_1", "_2", "_3"} {
		stream.await("after " + id + ";")
	}
	for _, member := range without {
		isOther := func(r rig.Received) bool { return r.Method != http.MethodGet }
		// One more may follow when the first listing changes the member's version.
		if n := len(slices.DeleteFunc(member.Received(), isOther)); n == 0 || n > 2 {
			t.Errorf("a member without a stream is asked for it %d times", n)
		}
	}
}

func TestARequestOnAMembersStreamIsAnswered(t *testing.T) {
	t.Parallel()
	asker := startSpeaker(t, func(_ http.ResponseWriter, r *http.Request, say func(string)) {
		say(`data: {"jsonrpc":"2.0","id":"p","method":"ping"}` + "\n\n")
		say(`data: {"jsonrpc":"2.0","id":"q","method":"elicitation/create","params":{"message":"?"}}` + "\n\n")
		<-r.Context().Done()
	})
	awaitAnswer := func(part string) {
		rig.Eventually(t, "the answer "+part, func() bool {
			return slices.ContainsFunc(asker.Received(), func(r rig.Received) bool {
				var answer rig.JSON
				return json.Unmarshal([]byte(r.Body), &answer) == nil && strings.Contains(rig.Text(t, answer), part)
			})
		})
	}
	c, stream := mergeSpeakers(t, asker)
	var question rig.JSON
	if err := json.Unmarshal([]byte(stream.await("elicitation/create")), &question); err != nil {
		t.Fatal(err)
	}
	c.tell(rig.JSON{"id": question["id"], "result": rig.JSON{"action": "decline"}})
	awaitAnswer(`"id":"q","jsonrpc":"2.0","result":{"action":"decline"}`)

	u := &rig.Usher{URL: strings.TrimSuffix(c.endpoint, "/all/mcp")}
	modern := openRawStream(t, listenRequest(t, u, c.token, rig.JSON{"toolsListChanged": true}))
	awaitAnswer(`"id":"p","jsonrpc":"2.0","result":{}`)
	awaitAnswer(`cannot be sent elicitation/create"},"id":"q"`)
	modern.wantNone("elicitation")
}

func TestTheTypeScriptClientListsAgain(t *testing.T) {
	t.Parallel()
	heralds := startHeralds(t)
	u := rig.Start(t, rig.Options{YAML: heraldsYAML("", heralds...)})
	client := live.Start(t, "listening-client.js", "http", u.URL+"/all/mcp", tokenForAll(t, u, rig.Admin), "old_first")
	for _, h := range heralds {
		h.awaitStreams(1)
		h.addTool("second")
		rig.Eventually(t, "a list with the new tool", func() bool {
			return strings.Contains(client.Line(), h.name+"_second")
		})
	}
}
