package auditlog

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/store"
)

var noon = time.Date(2026, 1, 1, 12, 0, 0, 0, time.UTC)

func second(n int) time.Time { return noon.Add(time.Duration(n) * time.Second) }

func TestFilters(t *testing.T) {
	f := start(t, 0)
	const twoServers = "https://a.example/ https://b.example/mcp"
	const forgedLine = "\x00\n" + `{"user":"alice"}`
	for i, e := range []audit.Event{
		{Detail: "A", Type: audit.SignIn, User: "al"},
		{Detail: "B", Type: audit.TokenIssued, User: "alice", Client: "app", Server: twoServers},
		{Detail: "C", Type: audit.ToolCall, User: "Émile", Server: "https://b.example/mcp2", Tool: `100%_"x"\`},
		{Detail: "D", Type: audit.ToolCall, User: "al", Server: "https://b.example/mcp", Tool: forgedLine},
	} {
		e.Time = second(i)
		f.record(e)
	}
	f.close()
	for _, c := range []struct {
		which Filter
		want  string
	}{
		{Filter{}, "A B C D"},
		{ofType(audit.ToolCall), "C D"},
		{ofType(audit.SignIn), "A"},
		{Filter{Like: audit.Event{User: "al"}}, "A D"},
		{Filter{Like: audit.Event{User: "Alice"}}, "B"},
		{Filter{Like: audit.Event{User: "al", Client: "app"}}, ""},
		{Filter{Like: audit.Event{Server: "https://b.example/mcp/"}}, "B D"},
		{Filter{Like: audit.Event{Server: "https://a.example"}}, "B"},
		{Filter{Search: "éMILE"}, "C"},
		{Filter{Search: `%_"X"\`}, "C"},
		{Filter{Search: "\x00"}, "D"},
		{Filter{Search: "a%e"}, ""},
		{Filter{Search: "level"}, ""},
		{Filter{Since: second(1), Until: second(2)}, "B C"},
		{Filter{Since: second(3)}, "D"},
	} {
		f.equal(fmt.Sprintf("%+v", c.which), f.details(c.which), c.want)
	}
}

func TestAMergeFindsTheEventsThatCameThroughIt(t *testing.T) {
	f := start(t, 0)
	const merge, member = "https://a.example/all/mcp", "https://a.example/files/mcp"
	for i, e := range []audit.Event{
		{Detail: "A", Type: audit.TokenIssued, Server: merge},
		{Detail: "B", Type: audit.ToolCall, Server: member, Via: merge},
		{Detail: "C", Type: audit.ToolCall, Server: member},
	} {
		e.Time = second(i)
		f.record(e)
	}
	f.close()
	f.equal("the merge", f.details(Filter{Like: audit.Event{Server: merge}}), "A B")
	f.equal("the member", f.details(Filter{Like: audit.Event{Server: member}}), "B C")
}

func TestCallsThatArriveOutOfOrderAreFoundByTime(t *testing.T) {
	f := start(t, 0)
	for _, n := range []int{1, 2, 0} {
		f.record(audit.Event{Type: audit.ToolCall, Time: second(n), Detail: fmt.Sprint(n)})
	}
	f.close()
	f.equal("the earliest", f.details(Filter{Until: second(0)}), "0")
	f.equal("the latest", f.details(Filter{Since: second(2)}), "2")
}

func TestPagesShowEachEventOnce(t *testing.T) {
	f := start(t, 0)
	const rows, calls, size = 2*batchesPerRead + 1, 25, 7
	for i := range rows + calls { // a row each, and then many in a row
		e := audit.Event{Type: audit.AuthFailure, Time: second(i), Detail: fmt.Sprint(i)}
		if i >= rows {
			e.Type = audit.ToolCall
		}
		f.record(e)
	}
	f.close()
	next, which := rows+calls-1, Filter{}
	for page := f.find(which); len(page) > 0 && !t.Failed(); page = f.find(which) {
		for _, e := range page[:min(size, len(page))] {
			f.equal("event", e.Detail, fmt.Sprint(next))
			next, which.After = next-1, e.Key
		}
		newer := audit.Event{Type: audit.SignIn, Time: time.Now().Add(time.Hour)}
		f.ok(f.store.AddAudit(t.Context(), batchOfOne(newer, newer.AppendLine(nil))))
	}
	f.equal("unseen", next+1, 0)
}

func TestDamageIsAnError(t *testing.T) {
	f := start(t, 0)
	f.ok(f.store.AddAudit(t.Context(), store.AuditBatch{ID: "x", Lines: "{\n", First: noon}))
	var last error
	for _, last = range Find(t.Context(), f.store, Filter{}) {
		f.equal("an error", last != nil, true)
	}
	f.equal(fmt.Sprint(last), strings.Contains(fmt.Sprint(last), "x.000000 is damaged"), true)
}
