package merge

import (
	"net/http"
	"testing"
)

// notice returns what the client gets for a message on a stream of the member a, which is one message or none.
func (r *callRig) notice(members string) []string {
	t := translator{session: r.session, member: r.a, conn: r.session.local["a"]}
	if out := t.notice([]byte(rpc(members))); out != nil {
		return []string{string(out)}
	}
	return nil
}

func TestAMembersMessagesNameIt(t *testing.T) {
	const (
		cancelled = `"method":"notifications/cancelled","params":`
		log       = `"method":"notifications/message","params":`
		updated   = `"method":"notifications/resources/updated","params":`
		status    = `"method":"notifications/tasks/status","params":`
		own       = `"id":1,"method":"x"`
		merged    = `"id":"a:taga:1","method":"x"`
		meta      = `,"params":{"_meta":{`
		related   = meta + `"io.modelcontextprotocol/related-task":{"taskId":`
	)
	for _, c := range []struct{ sent, want string }{
		{own, merged},
		{own + `,"ID":7,"result":{}`, merged},
		{`"id":"b:tagb:1","method":"x"`, `"id":"a:taga:\"b:tagb:1\"","method":"x"`},
		{own + `,"params":{"elicitationId":"e"}`, merged + `,"params":{"elicitationId":"a:e"}`},
		{own + meta + `"progressToken":2}}`, merged + meta + `"progressToken":"a:taga:2"}}`},
		{own + related + `"t"}}}`, merged + related + `"a:t"}}}`},
		{cancelled + `{"requestId":7,"RequestID":8}`, cancelled + `{"requestId":"a:taga:7","RequestID":"a:taga:8"}`},
		{log + `{"logger":"b"}`, log + `{"logger":"a/b"}`},
		{log + `{"logger":null,"LOGGER":"b"}`, log + `{"logger":"a"}`},
		{updated + `{"uri":"x:1"}`, updated + `{"uri":"usher://a/x:1"}`},
		{updated + `{"uri":"x:subscribed"}`, updated + `{"uri":"x:subscribed"}`},
		{status + `{"taskId":"t"}`, status + `{"taskId":"a:t"}`},
	} {
		r := newCallRig(t, older, older)
		r.session.state.Subscriptions = map[string]string{"usher://a/x:subscribed": "x:subscribed"}
		wantMessages(t, r.notice(c.sent), c.want)
	}
}

func TestWhichOfAMembersMessagesAreDropped(t *testing.T) {
	for client, messages := range map[string][]string{
		older: {
			`"id":7,"result":{}`,
			`"method":"notifications/progress","params":{"progressToken":7}`,
			`"method":"notifications/subscriptions/acknowledged"`,
			`"method":"x",`,
		},
		modern: {
			`"id":1,"method":"roots/list"`,
			`"method":"notifications/cancelled","params":{"requestId":7}`,
			`"method":"notifications/message","params":{"level":"error"}`,
			`"method":"notifications/elicitation/complete"`,
		},
	} {
		for _, members := range messages {
			wantMessages(t, newCallRig(t, client, older).notice(members))
		}
	}
}

func TestProgressPassesOnlyFromTheMemberThatHasTheCall(t *testing.T) {
	const progress = `"method":"notifications/progress","params":{"progressToken":`
	r := newCallRig(t, older, older)
	for _, prefix := range []string{"a", "b"} {
		r.send(`"id":7,"method":"tools/call","params":{"name":"` + prefix + `_x","_meta":{"progressToken":5}}`)
	}
	wantMessages(t, r.notice(progress+r.a.token+"}"), progress+"5}")
	wantMessages(t, r.notice(progress+r.b.token+"}"))
	wantMessages(t, newCallRig(t, older, older).notice(progress+r.a.token+"}"))
}

func TestAClientsMessagesReachTheMemberThatAsked(t *testing.T) {
	const (
		progress  = `"method":"notifications/progress","params":{"progressToken":`
		cancelled = `"method":"notifications/cancelled","params":{"requestId":7`
		roots     = `"method":"notifications/roots/list_changed"`
	)
	for _, c := range []struct {
		sent     string
		toA, toB []string
		status   int
	}{
		{sent: `"id":"a:taga:1","result":{}`, toA: []string{`"id":1,"result":{}`}},
		{sent: `"id":"b:tagb:\"x\"","error":{}`, toB: []string{`"id":"x","error":{}`}},
		{sent: progress + `"b:tagb:2"}`, toB: []string{progress + `2}`}},
		{sent: cancelled + `,"reason":"private"}`, toA: []string{cancelled + "}"}, toB: []string{cancelled + "}"}},
		{sent: roots, toA: []string{roots}, toB: []string{roots}},
		{sent: `"id":"a:gone:1","result":{}`},
		{sent: `"id":"a:tagb:1","result":{}`},
		{sent: `"id":"c:tagc:1","result":{}`},
		{sent: `"method":"notifications/initialized"`},
		{sent: `"method":"tools/call","params":{"name":"a_x"}`},
		{sent: `"method":"notifications/tasks/status","params":{"taskId":"unknown"}`},
		{sent: `"id":1,"result":{}`, status: http.StatusBadRequest},
		{sent: `"id":"a:taga:1,\"method\":\"tools/call\"","result":{}`, status: http.StatusBadRequest},
	} {
		r := newCallRig(t, older, older)
		if status, _ := r.send(c.sent); status != max(c.status, http.StatusAccepted) {
			t.Errorf("%s gets %d", c.sent, status)
		}
		wantMessages(t, r.a.bodies(), c.toA...)
		wantMessages(t, r.b.bodies(), c.toB...)
	}
}

func TestAMemberSeesOnlyTheClientsTasksThatAreForIt(t *testing.T) {
	const (
		get    = `"method":"tasks/result","params":{"taskId":`
		status = `"method":"notifications/tasks/status","params":{"taskId":"ofA"}`
	)
	r := newCallRig(t, older, older)
	r.session.state.ClientTasks = []string{"a:ofA", "b:ofB"}
	wantMessages(t, r.notice(`"id":1,`+get+`"ofA"}`), `"id":"a:taga:1",`+get+`"ofA"}`)
	wantMessages(t, r.notice(`"id":2,`+get+`"ofA","taskId":"ofB"}`))
	wantMessages(t, r.notice(`"id":3,`+get+`"ofB"}`))
	r.session.merge.running.Wait()
	r.send(`"id":"a:taga:4","result":{"tasks":[{"taskId":"ofB"},{"taskId":"ofA"}]}`)
	r.send(status)
	wantMessages(t, r.a.bodies(),
		`"id":3,"error":{"code":-32602,"message":"Task not found"}`,
		`"id":4,"result":{"tasks":[{"taskId":"ofA"}]}`,
		status)
	wantMessages(t, r.b.bodies())
}

func TestTasksAreListedInTheOrderOfTheMembers(t *testing.T) {
	task := func(id string) string {
		return `{"taskId":"` + id + `","status":"working","createdAt":"t","lastUpdatedAt":"t","ttl":null}`
	}
	page := func(tasks, cursor string) cannedReply {
		return cannedReply{body: rpc(`"id":$ID,"result":{"tasks":[` + tasks + `],"nextCursor":"` + cursor + `"}`)}
	}
	r := newCallRig(t, older, older, page(task("1")+`,{"taskId":"misshapen"}`, "c"), page(task("2"), ""))
	r.b.replies = []cannedReply{page(task("1"), "fails")}
	_, messages := r.send(`"id":7,"method":"tasks/list"`)
	wantMessages(t, messages, `"id":7,"result":{"tasks":[`+task("a:1")+","+task("a:2")+","+task("b:1")+`]}`)
}

func TestAMemberWithoutSessionsCannotMixUpTwoOfAnOwners(t *testing.T) {
	ids := map[string]bool{}
	for range 2 {
		r := newCallRig(t, older, older, cannedReply{body: rpc(emptyAnswer)})
		r.session.local["a"].Session = ""
		r.send(callOfA)
		r.send(`"method":"notifications/cancelled","params":{"requestId":7}`)
		wantMessages(t, r.a.bodies()[1:], `"method":"notifications/cancelled","params":{"requestId":`+r.a.id+`}`)
		ids[r.a.id] = true
	}
	if len(ids) != 2 {
		t.Errorf("the member got the ids %v", ids)
	}
}
