package merge

import (
	"context"
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/mcpwire"
)

// In 2025-11-25, a client may answer sampling and elicitation with a task of its own. It takes the merge for one
// server, and would show any member what its user has told another. So the session notes whose each task is.

const (
	// maxClientTasks is how many the state keeps. An older one is no member's any more.
	maxClientTasks = 100
	maxTaskIDSize  = 256
)

// noteClientTask stores the task that the client's response hands out, if there is one.
func (r *request) noteClientTask(prefix string) error {
	id := mcpwire.StringMember(r.Body, mcpwire.PathCreatedTask...)
	if id == "" || len(id) > maxTaskIDSize {
		return nil
	}
	return r.session.update(r.ctx, func(st *state) error {
		st.ClientTasks = withLatest(st.ClientTasks, mergedID(prefix, id), maxClientTasks)
		return nil
	})
}

func (s *session) runsTaskFor(prefix, id string) bool {
	return slices.Contains(s.current().ClientTasks, mergedID(prefix, id))
}

// mayAskAboutTask is false for a member's request about a task that the client does not run for that member.
func (t translator) mayAskAboutTask(method string, request []byte) bool {
	if !strings.HasPrefix(method, mcpwire.TaskMethodPrefix) || method == mcpwire.MethodListTasks {
		return true
	}
	s := t.session
	prefix := t.member.Names().Prefix
	id := mcpwire.StringMember(request, mcpwire.PathTask...)
	if !s.runsTaskFor(prefix, id) {
		ctx, cancel := context.WithTimeout(s.ctx, releaseTimeout)
		defer cancel()
		_ = s.catchUp(ctx) // without it, the task counts as unknown
	}
	return s.runsTaskFor(prefix, id)
}

// sameTaskAs drops a request that names a second task, beside the one that mayAskAboutTask has read.
func sameTaskAs(request []byte) func([]byte) ([]byte, error) {
	return func(id []byte) ([]byte, error) {
		if !mcpwire.SameID(id, mcpwire.Member(request, mcpwire.PathTask...)) {
			return nil, errNotForClient
		}
		return id, nil
	}
}

// onlyTasksOf filters the client's answer to tasks/list.
func (s *session) onlyTasksOf(prefix string) mcpwire.Change {
	keepOwn := func(task []byte) ([]byte, error) {
		if !s.runsTaskFor(prefix, mcpwire.StringMember(task, mcpwire.PathIDInTask...)) {
			return nil, nil
		}
		return task, nil
	}
	return func(list []byte) ([]byte, error) { return mcpwire.EditList(list, keepOwn) }
}

// passTaskStatus tells a member of a task that the client runs for it.
func (r *request) passTaskStatus() {
	for _, m := range r.Members.All() {
		prefix := m.Names().Prefix
		c := r.session.opened(m)
		if c == nil || !r.session.runsTaskFor(prefix, r.Call.TaskID.Value) {
			continue
		}
		if body, err := mcpwire.EditClientMessage(r.Body, answerEdits(prefix)...); err == nil {
			r.deliver(m, c, body)
		}
		return
	}
}
