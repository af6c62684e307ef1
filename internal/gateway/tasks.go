package gateway

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/usher-mcp/usher/internal/mcpwire"
)

// A task's id is sealed like a session's. That cannot tell whose task it is when a backend names one
// by itself, in a list or a notification. So the owner of each new task is recorded as well.

const (
	methodTaskList   = "tasks/list"
	methodTaskStatus = "notifications/tasks/status"
	metaRelatedTask  = "io.modelcontextprotocol/related-task"

	taskRecordTTL = 7 * 24 * time.Hour
	// How many tasks are recorded for an account: each second, and at once. Any others work, but are not listed.
	taskRecordRate, taskRecordBurst = 0.5, 1000
)

// TaskRecords remembers names for every replica.
type TaskRecords interface {
	RecordTask(ctx context.Context, name string, until time.Time) error
	// RecordedTasks returns those of names that are recorded.
	RecordedTasks(ctx context.Context, names []string) ([]string, error)
}

var (
	errForeignTask   = errors.New("Task not found") //nolint:staticcheck // the specification's words, for a client
	errForeignCursor = errors.New("the cursor was not given to this client; list the tasks from the start")
)

// taskEdits covers each place in which a client names a task.
func (in inbound) taskEdits() []mcpwire.Edit {
	edits := []mcpwire.Edit{
		{Path: mcpwire.Path{"params", "notifications", "taskIds"}, Change: in.openTasks},
		{Path: mcpwire.Path{"params", "_meta", metaRelatedTask}, Change: in.openRelatedTask},
		{Path: mcpwire.Path{"result", "_meta", metaRelatedTask}, Change: in.openRelatedTask},
	}
	if in.call.Method != methodTaskStatus { // in which a client reports on a task that it runs for the server
		edits = append(edits, mcpwire.Edit{Path: mcpwire.Path{"params", "taskId"}, Change: in.openTask})
	}
	if in.call.Method == methodTaskList {
		edits = append(edits, mcpwire.Edit{Path: mcpwire.Path{"params", "cursor"}, Change: in.openTaskCursor})
	}
	return edits
}

func (in inbound) openTask(value []byte) ([]byte, error) {
	sealed := mcpwire.Unquote(value)
	id, ok := in.handles.open(in.out.caller, forTask, sealed)
	if !ok {
		return nil, errForeignTask
	}
	in.out.tasks = append(in.out.tasks, id)
	if name, _ := mcpwire.DecodeHeader(in.out.header.Get("Mcp-Name")); name == sealed {
		in.out.header.Set("Mcp-Name", mcpwire.EncodeHeader(id))
	}
	return mcpwire.Quote(id), nil
}

func (in inbound) openTasks(list []byte) ([]byte, error) {
	opened, err := mcpwire.EditList(list, in.openTask)
	if err != nil {
		return nil, errForeignTask
	}
	return opened, nil
}

func (in inbound) openRelatedTask(related []byte) ([]byte, error) {
	opened, err := mcpwire.EditClientMessage(related, mcpwire.Edit{Path: mcpwire.Path{"taskId"}, Change: in.openTask})
	if err != nil && !in.call.IsRequest() {
		return nil, nil // it may be one of the client's own tasks, and the message does without
	}
	return opened, err
}

func (in inbound) openTaskCursor(value []byte) ([]byte, error) {
	if string(value) == `""` {
		return value, nil
	}
	cursor, ok := in.handles.decrypt(in.out.caller, forTaskCursor, mcpwire.Unquote(value))
	if !ok {
		return nil, errForeignCursor
	}
	return mcpwire.Quote(cursor), nil
}

// taskResultEdits covers each place in which a response names a task. It answers a request of the caller's,
// so a single task in it is either new or the one that the request named.
func (o *outbound) taskResultEdits(response []byte) []mcpwire.Edit {
	edits := []mcpwire.Edit{
		{Path: mcpwire.Path{"result", "task", "taskId"}, Change: o.sealNewTask},
		{Path: mcpwire.Path{"result", "taskId"}, Change: o.sealTask},
		{Path: mcpwire.Path{"result", "_meta", metaRelatedTask, "taskId"}, Change: o.sealTask},
		{Path: mcpwire.Path{"result", "result", "_meta", metaRelatedTask, "taskId"}, Change: o.sealTask},
	}
	// On a GET stream a response comes without its request, and is known by its shape.
	if o.call.Method == methodTaskList || o.call.Method == "" && isTaskList(response) {
		edits = append(edits,
			mcpwire.Edit{Path: mcpwire.Path{"result", "tasks"}, Change: o.ownTasks},
			mcpwire.Edit{Path: mcpwire.Path{"result", "nextCursor"}, Change: o.hideTaskCursor})
	}
	return edits
}

func isTaskList(response []byte) bool {
	return mcpwire.Member(response, "result", "tasks") != nil && mcpwire.Member(response, "result", "content") == nil
}

// taskNewsEdits covers each place in which a server's request or notification names a task.
func (o *outbound) taskNewsEdits(isRequest bool) []mcpwire.Edit {
	sealAll := func(list []byte) ([]byte, error) { return mcpwire.EditList(list, o.sealOwnTask) }
	edits := []mcpwire.Edit{
		{Path: mcpwire.Path{"params", "_meta", metaRelatedTask, "taskId"}, Change: o.sealOwnTask},
		{Path: mcpwire.Path{"params", "result", "_meta", metaRelatedTask, "taskId"}, Change: o.sealOwnTask},
		{Path: mcpwire.Path{"params", "notifications", "taskIds"}, Change: sealAll},
	}
	if !isRequest { // a request asks about a task that the client runs
		edits = append(edits, mcpwire.Edit{Path: mcpwire.Path{"params", "taskId"}, Change: o.sealOwnTask})
	}
	return edits
}

func (o *outbound) sealTask(value []byte) ([]byte, error) {
	id := mcpwire.Unquote(value)
	if id == "" {
		return value, nil
	}
	return mcpwire.Quote(o.handles.seal(o.out.caller, forTask, id)), nil
}

// recordName stands for a task together with its owner.
func (o *outbound) recordName(id string) string { return o.handles.tag(o.out.caller, forTask, id) }

// sealNewTask also records a task of revision 2025-11-25. Later revisions have no lists, and tell
// of a task only a client that names it.
func (o *outbound) sealNewTask(value []byte) ([]byte, error) {
	id := mcpwire.Unquote(value)
	err := o.taskRecordLimit.Take(o.ctx, o.out.caller.Subject)
	if err == nil {
		err = o.Tasks.RecordTask(o.ctx, o.recordName(id), time.Now().Add(taskRecordTTL))
	}
	if err != nil {
		// The task runs by now, so its client must still learn of it.
		o.unrecorded.Do(func() {
			o.Log.WarnContext(o.ctx, "a task is not recorded, and tasks/list will lack it", "server", o.name, "error", err)
		})
	}
	return o.sealTask(value)
}

// sealOwnTask returns errNotForCaller unless the task is known to be the caller's.
func (o *outbound) sealOwnTask(value []byte) ([]byte, error) {
	id := mcpwire.Unquote(value)
	// On a call's own stream, news of a task can come before the response that hands the task out.
	isOwnStream := o.isPrivate() || !o.flight.listens
	if isOwnStream && !o.out.resumes || slices.Contains(o.out.tasks, id) {
		return o.sealTask(value)
	}
	recorded, err := o.Tasks.RecordedTasks(o.ctx, []string{o.recordName(id)})
	if err != nil || len(recorded) == 0 {
		return nil, errNotForCaller
	}
	return o.sealTask(value)
}

// ownTasks keeps the caller's tasks of a list. It does so in a session too, since a server may keep one store for all.
func (o *outbound) ownTasks(list []byte) ([]byte, error) {
	nameOf := func(task []byte) string { return o.recordName(mcpwire.Unquote(mcpwire.Member(task, "taskId"))) }
	var names []string
	_, err := mcpwire.EditList(list, func(task []byte) ([]byte, error) {
		names = append(names, nameOf(task))
		return nil, nil
	})
	if err != nil {
		return nil, err
	}
	recorded, err := o.Tasks.RecordedTasks(o.ctx, names)
	if err != nil {
		return nil, fmt.Errorf("reading whose tasks they are: %w", err)
	}
	slices.Sort(recorded)
	return mcpwire.EditList(list, func(task []byte) ([]byte, error) {
		if _, own := slices.BinarySearch(recorded, nameOf(task)); !own {
			return nil, nil
		}
		return mcpwire.EditServerMessage(task, mcpwire.Edit{Path: mcpwire.Path{"taskId"}, Change: o.sealTask})
	})
}

// hideTaskCursor encrypts, because the TypeScript SDK's cursor is the id of a task, which may be anybody's.
func (o *outbound) hideTaskCursor(value []byte) ([]byte, error) {
	cursor := mcpwire.Unquote(value)
	if cursor == "" {
		return value, nil
	}
	return mcpwire.Quote(o.handles.encrypt(o.out.caller, forTaskCursor, cursor)), nil
}
