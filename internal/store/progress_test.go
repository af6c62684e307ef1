package store

import (
	"bytes"
	"testing"
)

func TestProgressCountsEveryRowOfEachStep(test *testing.T) {
	test.Parallel()
	t, restored := newSQLite(test), newSQLite(test)
	t.seeded()
	last := map[Step]Progress{}
	ctx := WithProgress(t.Context(), func(p Progress) { last[p.Step] = p })
	var packed bytes.Buffer
	contents, err := Backup(ctx, t.dsn, &packed)
	t.ok(err)
	_, err = Restore(ctx, restored.dsn, &packed, t.TempDir(), approve)
	t.ok(err)
	t.gives(map[Step]Progress{
		BackingUp: {Step: BackingUp, Rows: contents.Rows, Total: contents.Rows},
		Unpacking: {Step: Unpacking, Rows: contents.Rows},
		Checking:  {Step: Checking},
		Restoring: {Step: Restoring, Rows: contents.Rows, Total: contents.Rows},
	})(last, nil)
}
