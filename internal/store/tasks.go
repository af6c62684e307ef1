package store

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"
)

// taskMark begins the names of the marks that record tasks.
const taskMark = "task:"

// RecordTask remembers a name that stands for an MCP task and its owner.
func (s *Store) RecordTask(ctx context.Context, name string, until time.Time) error {
	err := s.MarkOnce(ctx, taskMark+name, until)
	if errors.Is(err, ErrExists) {
		return nil
	}
	return err
}

// RecordedTasks returns those of names that are recorded.
func (s *Store) RecordedTasks(ctx context.Context, names []string) (recorded []string, err error) {
	const perQuery = 100
	for chunk := range slices.Chunk(names, perQuery) {
		marks := make([]string, len(chunk))
		for i, name := range chunk {
			marks[i] = taskMark + name
		}
		placeholders, args := inList([]any{nowMillis()}, marks)
		// "+ 0" keeps the planner on the index of names.
		query := `SELECT name FROM marks WHERE expires_at + 0 > $1 AND name IN (` + placeholders + `)`
		found, err := list(ctx, s, scanValue[string], query, args...)
		if err != nil {
			return nil, err
		}
		for _, name := range found {
			recorded = append(recorded, strings.TrimPrefix(name, taskMark))
		}
	}
	return recorded, nil
}
