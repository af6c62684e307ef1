package merge

import (
	"errors"
	"net/http"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/resource"
)

func TestAFailureNamesItsMember(t *testing.T) {
	const notRun, mayHaveRun = "The call has not run.", "The call may have run"
	for name, c := range map[string]struct {
		reply   cannedReply
		verdict string
	}{
		"401":           {cannedReply{status: 401, body: `{}`}, notRun},
		"403":           {cannedReply{status: 403, body: "<html>"}, notRun},
		"429":           {cannedReply{status: 429, body: rpc(`"id":$ID,"error":{"code":-32603}`)}, notRun},
		"502":           {cannedReply{status: 502, body: `{"error_description":"down"}`}, mayHaveRun},
		"202":           {cannedReply{status: 202}, mayHaveRun},
		"an error":      {cannedReply{err: errors.New("dial http://secret")}, mayHaveRun},
		"no response":   {cannedReply{body: ": bye\n\n"}, mayHaveRun},
		"half of one":   {cannedReply{body: `{"id":$ID,"result":{`}, mayHaveRun},
		"a large half":  {cannedReply{body: `data: {"id":$ID,"result":{` + padding}, mayHaveRun},
		"wrong syntax":  {cannedReply{body: `{"id":$ID,"result":{},}`}, mayHaveRun},
		"no resumption": {cannedReply{body: "id: 1\ndata:\n\n"}, mayHaveRun},
		"a long URI": {
			cannedReply{body: asEvents(`"id":$ID,"result":{"content":[{"uri":"` + strings.Repeat("x", 1<<17) + `"}]}`)},
			mayHaveRun,
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newCallRig(t, older, older, c.reply)
			status, messages := r.send(callOfA)
			got := strings.Join(messages, "\n")
			isToolError := len(messages) == 1 && string(mcpwire.Member([]byte(got), "result", "isError")) == "true"
			if status != http.StatusOK || !isToolError || strings.Contains(got, "secret") ||
				!strings.Contains(got, "The server a failed") || !strings.Contains(got, c.verdict) {
				t.Errorf("a call gets %d %.500s", status, got)
			}
			if sent := strings.Count(strings.Join(r.a.bodies(), ""), "tools/call"); sent != 1 {
				t.Errorf("it was sent %d times", sent)
			}

			status, messages = newCallRig(t, older, older, c.reply).
				send(`"id":7,"method":"prompts/get","params":{"name":"a_x"}`)
			refusal, _ := mcpwire.Parse([]byte(strings.Join(messages, "\n")))
			if status != http.StatusOK || !strings.HasPrefix(refusal.ErrorText(), "The server a failed") {
				t.Errorf("a prompt gets %d %.500s", status, messages)
			}
		})
	}
}

func TestWhichErrorsKeepTheirStatus(t *testing.T) {
	for _, c := range []struct {
		client, member string
		code           string
		status, want   int
	}{
		{modern, modern, "-32020", 400, 400},
		{modern, modern, "-32021", 400, 400},
		{modern, modern, "-32602", 400, 400},
		{modern, modern, "-32601", 404, 404},
		{modern, modern, "-31403", 403, 200},
		{older, modern, "-32601", 404, 200},
		{older, modern, "-32021", 400, 200},
		{modern, older, "-32601", 404, 200},
	} {
		refusal := `"error":{"code":` + c.code + `}`
		for _, id := range []string{`"id":$ID,`, `"id":null,`, ``} {
			r := newCallRig(t, c.client, c.member, cannedReply{status: c.status, body: rpc(id + refusal)})
			status, messages := r.send(callOfA)
			wantMessages(t, messages, `"id":7,`+refusal)
			if status != c.want {
				t.Errorf("%+v: the status is %d", c, status)
			}
		}
	}
}

func TestErrorsAboutTheCallerAreLeftToTheGateway(t *testing.T) {
	for _, want := range []error{
		&backend.ScopeError{Scope: "a_x"}, backend.ErrNoSession, backend.ErrNotAdmitted, resource.ErrExpired,
	} {
		if _, err := newCallRig(t, older, older, cannedReply{err: want}).open(callOfA); !errors.Is(err, want) {
			t.Errorf("%v becomes %v", want, err)
		}
	}
}
