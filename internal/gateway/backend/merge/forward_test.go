package merge

import (
	"errors"
	"net/http"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
)

const (
	callOfA     = `"id":7,"method":"tools/call","params":{"name":"a_x"}`
	emptyAnswer = `"id":$ID,"result":{}`
)

// padding makes a message too large to be held whole.
var padding = `"padding":"` + strings.Repeat("x", 2*mcpwire.MaxStart) + `"`

func TestAMemberGetsItsOwnNames(t *testing.T) {
	const related = `"_meta":{"io.modelcontextprotocol/related-task":`
	for _, c := range []struct{ method, sent, received string }{
		{"tools/call", `"name":"a_x","arguments":{"name":"a_x"}`, `"name":"x","arguments":{"name":"a_x"}`},
		{"tools/call", `"n\u0061me":"a_b_x"`, `"name":"b_x"`},
		{"prompts/get", `"name":"a_x"`, `"name":"x"`},
		{"resources/read", `"uri":"usher://a/file:///x"`, `"uri":"file:///x"`},
		{"resources/read", `"uri":"ui://a/ui://page"`, `"uri":"ui://page"`},
		{"completion/complete", `"ref":{"type":"ref/prompt","name":"a_x"}`, `"ref":{"type":"ref/prompt","name":"x"}`},
		{
			"completion/complete",
			`"ref":{"type":"ref/resource","uri":"usher://a/x:{id}"}`, `"ref":{"type":"ref/resource","uri":"x:{id}"}`,
		},
		{"tasks/get", `"taskId":"a:b:1"`, `"taskId":"b:1"`},
		{"tasks/result", `"taskId":"a:1"`, `"taskId":"1"`},
		{"tools/call", `"name":"a_x",` + related + `{"taskId":"a:1"}}`, `"name":"x",` + related + `{"taskId":"1"}}`},
		{"tools/call", `"name":"a_x",` + related + `{"taskId":"b:1"}}`, `"name":"x","_meta":{}`},
	} {
		r := newCallRig(t, older, older, cannedReply{body: rpc(emptyAnswer)})
		head := `"id":7,"method":"` + c.method + `","params":{`
		_, messages := r.send(head + c.sent + "}")
		wantMessages(t, messages, `"id":7,"result":{}`)
		wantMessages(t, r.a.bodies(), head+c.received+"}")
		wantMessages(t, r.b.bodies())
	}
}

func TestWhatNoMemberHasReachesNone(t *testing.T) {
	r := newCallRig(t, older, older)
	for _, name := range []string{"c_x", "a_", "x", "A_x"} {
		_, err := r.open(`"id":7,"method":"tools/call","params":{"name":"` + name + `"}`)
		if !errors.Is(err, backend.ErrNotAdmitted) {
			t.Errorf("the tool %s gets %v", name, err)
		}
	}
	for _, id := range []string{`"c:1"`, `"a:"`, `"1"`, `7`} {
		_, messages := r.send(`"id":7,"method":"tasks/get","params":{"taskId":` + id + `}`)
		wantMessages(t, messages, `"id":7,"error":{"code":-32602,"message":"Task not found"}`)
	}
	wantMessages(t, append(r.a.bodies(), r.b.bodies()...))
}

func TestAResponseGetsMergedURIsAndIDs(t *testing.T) {
	const taskOfA = `"id":7,"method":"tasks/get","params":{"taskId":"a:1"}`
	// « stands for what the merge puts before a URI, and » for what it puts before an id.
	for name, c := range map[string]struct{ request, outcome string }{
		"links":     {callOfA, `"result":{"content":[{"uri":"«x:1"},{"uri":"HTTPS://x/"},{"uri":"data:,x"}]`},
		"embedded":  {callOfA, `"result":{"content":[{"resource":{"uri":"«https://x/","text":"x:1"}}]`},
		"contents":  {callOfA, `"result":{"contents":[{"uri":"«x:1"},{"uri":"«usher://b/x:1"}]`},
		"a prompt":  {callOfA, `"result":{"messages":[{"content":{"uri":"«x:"}}]`},
		"in one":    {callOfA, `"result":{"messages":[{"content":{"resource":{"uri":"«x:"}}}]`},
		"data":      {callOfA, `"result":{"structuredContent":{"uri":"x:1","content":[{"uri":"x:1"}],"taskId":"1"}`},
		"a task":    {callOfA, `"result":{"task":{"taskId":"»1"}`},
		"related":   {callOfA, `"result":{"_meta":{"io.modelcontextprotocol/related-task":{"taskId":"»1"}}`},
		"an error":  {callOfA, `"error":{"code":-32002,"data":{"uri":"«x:1"}`},
		"a page":    {callOfA, `"error":{"code":-32042,"data":{"elicitations":[{"elicitationId":"»e"}]}`},
		"in a task": {taskOfA, `"result":{"taskId":"»1","result":{"content":[{"uri":"«x:1"}]}`},
		"its error": {taskOfA, `"result":{"taskId":"»1","error":{"data":{"uri":"«x:1"}}`},
	} {
		t.Run(name, func(t *testing.T) {
			for _, end := range []string{"}", "," + padding + "}"} {
				own := strings.NewReplacer("«", "", "»", "").Replace(c.outcome) + end + `,"id":$ID`
				merged := strings.NewReplacer("«", "usher://a/", "»", "a:").Replace(c.outcome) + end + `,"id":7`
				for _, body := range []string{rpc(own), "id: 1\n" + asEvents(own)} {
					_, messages := newCallRig(t, older, older, cannedReply{body: body}).send(c.request)
					wantMessages(t, messages, merged)
				}
			}
		})
	}
}

func TestAResultNamesItsAppAndNotItsServer(t *testing.T) {
	const meta = `"ui":{"resourceUri":"ui://page"},"io.modelcontextprotocol/serverInfo":{"name":"x"}`
	r := newCallRig(t, modern, modern, cannedReply{body: rpc(`"id":$ID,"result":{"_meta":{` + meta + `}}`)})
	_, messages := r.send(callOfA)
	wantMessages(t, messages, `"id":7,"result":{"_meta":{"ui":{"resourceUri":"ui://a/ui://page"}}}`)
}

func TestAMemberAnswersOnlyItsOwnCall(t *testing.T) {
	for name, forged := range map[string]string{
		"another id":            `"id":8,"result":{}`,
		"a late id":             `"result":{` + padding + `},"id":8`,
		"an id in capitals":     `"id":$ID,"result":{},"ID":8`,
		"a late id in capitals": `"id":$ID,"result":{` + padding + `},"ID":8`,
		"two ids":               `"id":$ID,"result":{"forged":1},"id":8`,
		"progress":              `"method":"notifications/progress","params":{"progressToken":8}`,
	} {
		t.Run(name, func(t *testing.T) {
			_, messages := newCallRig(t, older, older, cannedReply{body: asEvents(forged, emptyAnswer)}).send(callOfA)
			wantMessages(t, messages, `"id":7,"result":{}`)
			if strings.Contains(forged, padding) {
				return // TestOneMembersOddRepliesLeaveTheConnectionOpen has a large reply of JSON
			}
			_, messages = newCallRig(t, older, older, cannedReply{body: rpc(forged)}).send(callOfA)
			if len(messages) != 1 || !strings.Contains(messages[0], `"id":7,"result":{"content"`) {
				t.Errorf("as JSON it gives %s", messages)
			}
		})
	}

	late := `"id":$ID,"result":{` + padding + `},"Method":"notifications/cancelled","params":{"requestId":8}`
	_, messages := newCallRig(t, older, older, cannedReply{body: asEvents(late)}).send(callOfA)
	wantMessages(t, messages, `"id":7,"result":{`+padding+`}`)
}

func TestAStreamThatEndsEarlyIsResumed(t *testing.T) {
	const log = `"method":"notifications/message","params":{"logger":"a"}`
	whole := `"id":$ID,"result":{` + padding + `}`
	r := newCallRig(t, older, older,
		cannedReply{body: "id: one\nretry: 1\ndata:\n\n"},
		cannedReply{body: ": nothing yet\n\n"},
		cannedReply{body: "id: two\n" + asEvents(`"method":"notifications/message","params":{}`) +
			"id: three\n" + asEvents(whole)[:mcpwire.MaxStart+100]},
		cannedReply{body: "id: three\n" + asEvents(whole)})
	_, messages := r.send(callOfA)
	wantMessages(t, messages, log, `"id":7,"result":{`+padding+`}`)
	var asked []string
	for _, sent := range r.a.received {
		asked = append(asked, sent.Method+" "+sent.Header.Get(mcpwire.HeaderLastEventID))
	}
	if got := strings.Join(asked, ","); got != "POST ,GET one,GET one,GET two" {
		t.Errorf("the member got %s", got)
	}
}

func TestTheUsualReplyIsSized(t *testing.T) {
	reply, err := newCallRig(t, older, older, cannedReply{body: rpc(emptyAnswer)}).open(callOfA)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = reply.Body.Close() }()
	if reply.StatusCode != http.StatusOK || reply.ContentLength != int64(len(rpc(`"id":7,"result":{}`))) {
		t.Errorf("the reply is %+v", reply)
	}
}

func TestTheConsentToolAnnouncesTheLists(t *testing.T) {
	const call = `"id":7,"method":"tools/call","params":{"name":"a_` + backend.ConsentTool + `"}`
	r := newCallRig(t, older, older, cannedReply{body: rpc(emptyAnswer)})
	_, messages := r.send(call)
	if text := strings.Join(messages, "\n"); strings.Count(text, "list_changed") != 3 || len(r.a.bodies()) != 0 {
		t.Errorf("the client got %s, and the member %s", text, r.a.bodies())
	}
	r.a.definition = `{}`
	_, messages = r.send(call)
	wantMessages(t, messages, `"id":7,"result":{}`)
}

func TestFitsTemplate(t *testing.T) {
	for _, c := range []struct {
		uri, template string
		fits          bool
	}{
		{"x://a/1", "x://a/{id}", true},
		{"x://a/{id}", "x://a/{id}", true},
		{"x://a/1/2", "x://a/{id}", false},
		{"x://a/1/2", "x://a/{+path}", true},
		{"x://a?q=1", "x://a{?q}", true},
		{"x://b/1", "x://a/{id}", false},
		{"x://a/1", "x://a/{id", false},
		{"x://a/1", "x://a/{" + strings.Repeat("v,", 2000) + "v}", false},
		{"x://a/1", "x://a/{" + strings.Repeat("v,", 500) + "v}", true},
	} {
		if fitsTemplate(c.uri, c.template) != c.fits {
			t.Errorf("%s fits %.40s: %t", c.uri, c.template, !c.fits)
		}
	}
}
