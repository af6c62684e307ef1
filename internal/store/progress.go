package store

import "context"

// Step is a part of a backup or a restore.
type Step string

// A backup has one step, and a restore the other three.
const (
	BackingUp Step = "backing up"
	Unpacking Step = "unpacking the backup"
	Checking  Step = "checking the backup"
	Restoring Step = "restoring"
)

// Progress is how far a backup or a restore has come.
type Progress struct {
	Step  Step
	Rows  int64 // that the step has done
	Total int64 // zero if it is unknown
}

type progressKey struct{}

// WithProgress returns a context with which Backup and Restore call report, at each step and after each row.
func WithProgress(ctx context.Context, report func(Progress)) context.Context {
	return context.WithValue(ctx, progressKey{}, report)
}

// rowCounter counts the rows of one step.
type rowCounter struct {
	Progress
	report func(Progress)
}

func startStep(ctx context.Context, step Step, total int64) *rowCounter {
	report, ok := ctx.Value(progressKey{}).(func(Progress))
	if !ok {
		report = func(Progress) {}
	}
	counter := &rowCounter{Progress: Progress{Step: step, Total: total}, report: report}
	report(counter.Progress)
	return counter
}

func (c *rowCounter) addRow() {
	c.Rows++
	c.report(c.Progress)
}

// countCopiedRows returns how many rows of these tables a backup or a restore copies.
func countCopiedRows(c *conn, tables []table) (total int64, err error) {
	for _, t := range tables {
		if t.isTransient() {
			continue
		}
		rows, err := queryOne(c, scanValue[int64], `SELECT COUNT(*) FROM `+t.name)
		if err != nil {
			return 0, err
		}
		total += rows
	}
	return total, nil
}
