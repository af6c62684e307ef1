package store

import (
	"fmt"
	"slices"
)

func tasksAreRecorded(t *db) {
	writer, reader, ctx := t.open(), t.open(), t.Context()
	var names []string // more than one query takes
	for i := range 250 {
		names = append(names, fmt.Sprint(i))
	}
	for _, name := range []string{"1", "1", "249"} {
		t.ok(writer.RecordTask(ctx, name, future))
	}
	t.ok(writer.RecordTask(ctx, "2", past))
	t.ok(writer.MarkOnce(ctx, "3", future)) // a mark of another kind

	recorded, err := reader.RecordedTasks(ctx, names)
	slices.Sort(recorded)
	t.gives([]string{"1", "249"})(recorded, err)
	t.gives([]string(nil))(reader.RecordedTasks(ctx, nil))
}
