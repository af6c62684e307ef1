package merge

import (
	"context"
	"net/http"
	"sync"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
)

var errNoCursor = mcpwire.Errorf(mcpwire.CodeInvalidParams, "Invalid params: this list has one page, and no cursor")

// listTasks answers tasks/list in one page. Only a member whose session is open can have a task of this one's.
func (r *request) listTasks() (*http.Response, error) {
	if mcpwire.StringMember(r.Body, mcpwire.PathCursor...) != "" {
		return r.refuse(http.StatusOK, errNoCursor), nil
	}
	memory := r.session.newHolding()
	var mu sync.Mutex
	byPrefix := map[string][][]byte{}
	r.withEachOpen(func(ctx context.Context, m backend.Member, c *connection) {
		own := r.session.tasksOf(ctx, m, c, memory)
		mu.Lock()
		defer mu.Unlock()
		byPrefix[m.Names().Prefix] = own
	})
	var tasks [][]byte
	for _, m := range r.Members.All() {
		tasks = append(tasks, byPrefix[m.Names().Prefix]...)
	}
	reply := r.answer(mcpwire.WithMember(nil, mcpwire.Array(tasks), "tasks"))
	onClose(reply, memory.release)
	return reply, nil
}

// tasksOf returns a member's tasks under their merged ids. A member that fails costs only the rest of its own.
func (s *session) tasksOf(ctx context.Context, m backend.Member, c *connection, memory *holding) (tasks [][]byte) {
	if c.isModern() || !c.mayHave(m, "tasks") {
		return nil
	}
	rename := &renamer{names: m.Names()}
	var cursor []byte
	asked := map[string]bool{}
	// The cursor is empty before the first page, and again after the last.
	for !asked[string(cursor)] && len(asked) < maxPages {
		asked[string(cursor)] = true
		result, err := s.ask(ctx, m, c, mcpwire.MethodListTasks, mcpwire.ListParams([]byte("{}"), cursor))
		if err != nil || memory.grow(len(result)) != nil {
			break
		}
		page, _ := mcpwire.Items(mcpwire.Member(result, "tasks")) // some servers write null for an empty list
		for _, task := range page {
			id := mcpwire.ReplaceAt(mcpwire.PathIDInTask, rename.id)
			renamed, err := mcpwire.RewriteMessage(mcpwire.ListedTask(task), id)
			if err == nil && mcpwire.StringMember(renamed, mcpwire.PathIDInTask...) != "" {
				tasks = append(tasks, renamed)
			}
		}
		cursor = mcpwire.NextCursor(result)
	}
	return tasks
}

// ownRelatedTask gives a member its own id for the task that a client's message is tied to.
// A tie to any other task is left out.
func ownRelatedTask(prefix string) mcpwire.Change {
	return func(related []byte) ([]byte, error) {
		owner, own := splitID(mcpwire.StringMember(related, mcpwire.PathIDInTask...))
		if owner != prefix || own == "" {
			return nil, nil
		}
		return mcpwire.WithMember(nil, mcpwire.Quote(own), mcpwire.PathIDInTask...), nil
	}
}
