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
func (e requestEditor) taskEdits() []mcpwire.Edit {
	edits := []mcpwire.Edit{
		{Path: mcpwire.PathWatchedTasks, Change: e.openTasks},
		{Path: mcpwire.PathRelatedTask, Change: e.openRelatedTask},
		{Path: mcpwire.PathResultRelatedTask, Change: e.openRelatedTask},
	}
	// In a report of status, the task is one that the client runs for the server.
	if e.call.Method != mcpwire.MethodTaskStatus {
		edits = append(edits, mcpwire.Edit{Path: mcpwire.PathTask, Change: e.openTask})
	}
	if e.call.Method == mcpwire.MethodListTasks {
		edits = append(edits, mcpwire.Edit{Path: mcpwire.PathCursor, Change: e.openTaskCursor})
	}
	return edits
}

func (e requestEditor) openTask(value []byte) ([]byte, error) {
	sealed := mcpwire.Unquote(value)
	id, ok := e.server.handles.open(e.caller, forTask, sealed)
	if !ok {
		return nil, errForeignTask
	}
	e.out.tasks = append(e.out.tasks, id)
	mirrored, _ := mcpwire.DecodeHeader(e.out.Header.Get(mcpwire.HeaderName))
	if mirrored == sealed {
		e.out.Header.Set(mcpwire.HeaderName, mcpwire.EncodeHeader(id))
	}
	return mcpwire.Quote(id), nil
}

func (e requestEditor) openTasks(list []byte) ([]byte, error) {
	opened, err := mcpwire.EditList(list, e.openTask)
	if err != nil {
		return nil, errForeignTask
	}
	return opened, nil
}

func (e requestEditor) openRelatedTask(related []byte) ([]byte, error) {
	opened, err := mcpwire.EditClientMessage(related, mcpwire.Edit{Path: mcpwire.PathIDInTask, Change: e.openTask})
	if err != nil && !e.call.IsRequest() {
		return nil, nil // it may be one of the client's own tasks, and the message does without
	}
	return opened, err
}

func (e requestEditor) openTaskCursor(value []byte) ([]byte, error) {
	if string(value) == `""` {
		return value, nil
	}
	cursor, ok := e.server.handles.decrypt(e.caller, forTaskCursor, mcpwire.Unquote(value))
	if !ok {
		return nil, errForeignCursor
	}
	return mcpwire.Quote(cursor), nil
}

// taskResultEdits covers each place in which a response names a task. It answers a request of the caller's,
// so a single task in it is either new or the one that the request named.
func (e *replyEditor) taskResultEdits(response []byte) []mcpwire.Edit {
	edits := []mcpwire.Edit{
		{Path: mcpwire.PathCreatedTask, Change: e.sealNewTask},
		{Path: mcpwire.PathResultTask, Change: e.sealTask},
		{Path: mcpwire.TaskIDIn(mcpwire.PathResultRelatedTask), Change: e.sealTask},
		{Path: mcpwire.TaskIDIn(mcpwire.PathFetchedRelatedTask), Change: e.sealTask},
	}
	// On a GET stream a response comes without its request, and is known by its shape.
	isOnGetStream := e.call.Method == ""
	if e.call.Method == mcpwire.MethodListTasks || (isOnGetStream && mcpwire.IsTaskList(response)) {
		edits = append(edits,
			mcpwire.Edit{Path: mcpwire.PathListedTasks, Change: e.ownTasks},
			mcpwire.Edit{Path: mcpwire.PathNextCursor, Change: e.hideTaskCursor})
	}
	return edits
}

// taskNewsEdits covers each place in which a server's request or notification names a task.
func (e *replyEditor) taskNewsEdits(head mcpwire.Head) []mcpwire.Edit {
	sealAll := func(list []byte) ([]byte, error) { return mcpwire.EditList(list, e.sealOwnTask) }
	edits := []mcpwire.Edit{
		{Path: mcpwire.TaskIDIn(mcpwire.PathRelatedTask), Change: e.sealOwnTask},
		{Path: mcpwire.TaskIDIn(mcpwire.PathNotifiedRelatedTask), Change: e.sealOwnTask},
		{Path: mcpwire.PathWatchedTasks, Change: sealAll},
	}
	if !head.IsRequest() { // a request asks about a task that the client runs
		edits = append(edits, mcpwire.Edit{Path: mcpwire.PathTask, Change: e.sealOwnTask})
	}
	return edits
}

func (e *replyEditor) sealTask(value []byte) ([]byte, error) {
	id := mcpwire.Unquote(value)
	if id == "" {
		return value, nil
	}
	return mcpwire.Quote(e.server.handles.seal(e.caller, forTask, id)), nil
}

// recordName stands for a task together with its owner.
func (e *replyEditor) recordName(id string) string {
	return e.server.handles.tag(e.caller, forTask, id)
}

// sealNewTask also records a task of revision 2025-11-25. Later revisions have no lists, and tell
// of a task only a client that names it.
func (e *replyEditor) sealNewTask(value []byte) ([]byte, error) {
	if err := e.recordTask(mcpwire.Unquote(value)); err != nil {
		// The task runs by now, so its client must still learn of it.
		s := e.server
		s.logUnrecordedTask.Do(func() {
			s.log.WarnContext(e.ctx, "a task is not recorded, and tasks/list will lack it",
				"server", s.name, "error", err)
		})
	}
	return e.sealTask(value)
}

func (e *replyEditor) recordTask(id string) error {
	if err := e.server.taskRecordLimit.Take(e.ctx, e.caller.Subject); err != nil {
		return err
	}
	return e.server.Tasks.RecordTask(e.ctx, e.recordName(id), time.Now().Add(taskRecordTTL))
}

// sealOwnTask returns errNotForCaller unless the task is known to be the caller's.
func (e *replyEditor) sealOwnTask(value []byte) ([]byte, error) {
	id := mcpwire.Unquote(value)
	// On a call's own stream, news of a task can come before the response that hands the task out.
	isOwnStream := (e.isPrivate() || !e.inFlight.listens) && !e.out.resumes
	if isOwnStream || slices.Contains(e.out.tasks, id) {
		return e.sealTask(value)
	}
	recorded, err := e.server.Tasks.RecordedTasks(e.ctx, []string{e.recordName(id)})
	if err != nil || len(recorded) == 0 {
		return nil, errNotForCaller
	}
	return e.sealTask(value)
}

// ownTasks keeps the caller's tasks of a list. It does so in a session too, because a server may keep
// the tasks of all sessions in one store.
func (e *replyEditor) ownTasks(list []byte) ([]byte, error) {
	tasks, err := mcpwire.Items(list)
	if err != nil {
		return nil, err
	}
	var names []string
	for _, task := range tasks {
		names = append(names, e.recordName(mcpwire.StringMember(task, mcpwire.PathIDInTask...)))
	}
	recorded, err := e.server.Tasks.RecordedTasks(e.ctx, names)
	if err != nil {
		return nil, fmt.Errorf("reading whose tasks they are: %w", err)
	}
	slices.Sort(recorded)

	var own [][]byte
	for i, task := range tasks {
		if _, isOwn := slices.BinarySearch(recorded, names[i]); !isOwn {
			continue
		}
		sealed, err := mcpwire.EditServerMessage(task, mcpwire.Edit{Path: mcpwire.PathIDInTask, Change: e.sealTask})
		if err != nil {
			return nil, err
		}
		own = append(own, sealed)
	}
	return mcpwire.Array(own), nil
}

// hideTaskCursor encrypts, because the TypeScript SDK's cursor is the id of a task, which may be anybody's.
func (e *replyEditor) hideTaskCursor(value []byte) ([]byte, error) {
	cursor := mcpwire.Unquote(value)
	if cursor == "" {
		return value, nil
	}
	return mcpwire.Quote(e.server.handles.encrypt(e.caller, forTaskCursor, cursor)), nil
}
