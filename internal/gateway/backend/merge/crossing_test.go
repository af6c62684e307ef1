package merge

import (
	"net/http"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/usher-mcp/usher/internal/mcpwire"
)

func TestAResponseIsOfTheClientsRevision(t *testing.T) {
	const read = `"id":7,"method":"resources/read","params":{"uri":"usher://a/x:"}`
	for _, c := range []struct{ member, request, own, want string }{
		{older, callOfA, `"result":{}`, `"result":{"resultType":"complete"}`},
		{older, callOfA, `"result":{"resultType":"input_required"}`, `"result":{"resultType":"complete"}`},
		{older, read, `"result":{}`, `"result":{"resultType":"complete","ttlMs":0,"cacheScope":"private"}`},
		{older, read, `"error":{"code":-32002}`, `"error":{"code":-32602}`},
		{older, callOfA, `"error":{"code":-32042}`, `"error":{"code":-32603}`},
		{modern, read, `"result":{"ttlMs":5,"cacheScope":"public"}`, `"result":{"ttlMs":5,"cacheScope":"private"}`},
		{modern, callOfA, `"result":{"resultType":"input_required"}`, `"result":{"resultType":"input_required"}`},
	} {
		_, messages := newCallRig(t, modern, c.member, cannedReply{body: rpc(`"id":$ID,` + c.own)}).send(c.request)
		wantMessages(t, messages, `"id":7,`+c.want)
	}
}

func TestAnOlderClientGetsOnlyAnObjectAsStructuredContent(t *testing.T) {
	for output, want := range map[string]string{`[1]`: ``, `{}`: `,"structuredContent":{}`} {
		reply := cannedReply{body: rpc(`"id":$ID,"result":{"content":[],"structuredContent":` + output + `}`)}
		_, messages := newCallRig(t, older, modern, reply).send(callOfA)
		wantMessages(t, messages, `"id":7,"result":{"content":[]`+want+`}`)
	}
}

func TestCallsInASharedSessionHaveIDsOfTheirOwn(t *testing.T) {
	const progress = `"method":"notifications/progress","params":{"progressToken":`
	reply := cannedReply{body: asEvents(progress+`$TOKEN}`, progress+`"p"}`, emptyAnswer)}
	r := newCallRig(t, modern, older, reply, reply)
	seen := []string{`7`, `"p"`}
	for range 2 {
		const params = `{"name":"a_x","task":{},"_meta":{"progressToken":"p"}}`
		_, messages := r.send(`"id":7,"method":"tools/call","params":` + params)
		wantMessages(t, messages, progress+`"p"}`, `"id":7,"result":{"resultType":"complete"}`)
		if slices.Contains(seen, r.a.id) || slices.Contains(seen, r.a.token) {
			t.Errorf("after %s, the member got %s and %s", seen, r.a.id, r.a.token)
		}
		seen = append(seen, r.a.id, r.a.token)
	}
	if sent := r.a.bodies(); len(sent) != 2 || strings.Contains(sent[0], `"task"`) {
		t.Errorf("the member got %s", sent)
	}
}

func TestAModernClientGetsTheLogsThatItAsksFor(t *testing.T) {
	const log = `"method":"notifications/message","params":{"level":`
	reply := cannedReply{body: asEvents(log+`"info"}`, log+`"error"}`, `"id":$ID,"error":{}`)}
	for meta, want := range map[string][]string{
		``: nil,
		`"io.modelcontextprotocol/logLevel":"warning"`: {log + `"error","logger":"a"}`},
		`"io.modelcontextprotocol/logLevel":"debug"`:   {log + `"info","logger":"a"}`, log + `"error","logger":"a"}`},
	} {
		r := newCallRig(t, modern, older, reply)
		r.session.state.LogLevel = "debug"
		_, messages := r.send(`"id":7,"method":"tools/call","params":{"name":"a_x","_meta":{` + meta + `}}`)
		wantMessages(t, messages, append(want, `"id":7,"error":{}`)...)
	}
}

func TestAnOlderMembersRequestsAreAnsweredForAModernClient(t *testing.T) {
	for method, want := range map[string]string{"ping": `"result":{}`, "sampling/createMessage": `"code":-32601`} {
		t.Run(method, func(t *testing.T) {
			asks := asEvents(`"id":"q","method":"`+method+`"`, `"id":$ID,"error":{}`)
			r := newCallRig(t, modern, older, cannedReply{body: asks})
			_, messages := r.send(callOfA)
			wantMessages(t, messages, `"id":7,"error":{}`)
			r.session.merge.running.Wait()
			if sent := r.a.bodies(); len(sent) != 2 || !strings.Contains(sent[1], want) {
				t.Errorf("the member got %s", sent)
			}
		})
	}
}

func TestMirrorsAreCheckedForAnOlderMember(t *testing.T) {
	for region, want := range map[string]int{"north": http.StatusOK, "south": http.StatusBadRequest} {
		r := newCallRig(t, modern, older, cannedReply{body: rpc(emptyAnswer)})
		r.a.definition = `{"inputSchema":{"properties":{"region":{"type":"string","x-mcp-header":"Region"}}}}`
		const call = `"id":7,"method":"tools/call","params":{"name":"a_x","arguments":{"region":"north"}}`
		status, messages := r.send(call, "Mcp-Param-Region", region)
		if status != want || (len(r.a.bodies()) == 1) != (want == http.StatusOK) {
			t.Errorf("%s gets %d %s", region, status, messages)
		}
	}
}

func TestAModernMemberAsksAnOlderClientForInput(t *testing.T) {
	const asks = `"id":$ID,"result":{"resultType":"input_required",`
	retry := cannedReply{body: rpc(asks + `"requestState":"s"}`)}
	done := cannedReply{body: asEvents(`"id":$ID,"result":{"content":["done"]}`)}
	for name, c := range map[string]struct {
		replies []cannedReply
		want    string
	}{
		"a retry":       {[]cannedReply{retry, retry, done}, "done"},
		"a large retry": {[]cannedReply{{body: asEvents(asks + padding + `,"requestState":"s"}`)}, done}, "done"},
		"no end":        {slices.Repeat([]cannedReply{retry}, maxRetries+1), "keeps asking"},
		"a question":    {[]cannedReply{{body: rpc(asks + `"inputRequests":{"q":{}}}`)}}, "asks the client for input"},
		"a task":        {[]cannedReply{{body: rpc(`"id":$ID,"result":{"resultType":"task"}`)}}, "2026-07-28"},
	} {
		r := newCallRig(t, older, modern, c.replies...)
		synctest.Test(t, func(t *testing.T) {
			r.t = t
			_, messages := r.send(callOfA)
			got := strings.Join(messages, "")
			if len(messages) != 1 || !strings.Contains(got, c.want) || !strings.Contains(got, `"id":7`) {
				t.Errorf("%s: the client got %.500s", name, messages)
			}
			ids := map[string]bool{}
			for i, sent := range r.a.bodies() {
				ids[string(mcpwire.HeadOf([]byte(sent)).ID)] = true
				if (mcpwire.ReturnedState([]byte(sent)) == "s") != (i > 0) {
					t.Errorf("%s: request %d is %s", name, i, sent)
				}
			}
			if len(ids) != len(c.replies) {
				t.Errorf("%s: the member got the ids %v", name, ids)
			}
		})
	}
}

func TestWhatAMemberLacksIsAnsweredInItsPlace(t *testing.T) {
	const (
		asTask   = `"id":7,"method":"tools/call","params":{"name":"a_x","task":{}}`
		getTask  = `"id":7,"method":"tasks/get","params":{"taskId":"a:1"}`
		complete = `"id":7,"method":"completion/complete","params":{"ref":{"type":"ref/prompt","name":"a_x"}}`
		noTask   = `"error":{"code":-32602,"message":"Task not found"}`
		notAsOne = `"error":{"code":-32601,"message":"This tool cannot be run as a task"}`
	)
	for _, c := range []struct{ client, member, request, want string }{
		{older, modern, asTask, notAsOne},
		{older, older, asTask, notAsOne},
		{older, modern, getTask, noTask},
		{modern, older, getTask, noTask},
		{older, older, complete, `"result":{"completion":{"values":[]}}`},
		{modern, older, complete, `"result":{"completion":{"values":[]},"resultType":"complete"}`},
	} {
		r := newCallRig(t, c.client, c.member)
		r.session.local["a"].Declared = nil
		_, messages := r.send(c.request)
		wantMessages(t, messages, `"id":7,`+c.want)
		wantMessages(t, r.a.bodies())
	}
}
