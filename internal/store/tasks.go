package store

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
)

const taskMark = "task:"

// RecordTask remembers a name that stands for an MCP task and its owner.
func (s *Store) RecordTask(ctx context.Context, name string, until time.Time) error {
	if err := s.MarkOnce(ctx, taskMark+name, until); !errors.Is(err, ErrExists) {
		return err
	}
	return nil
}

// RecordedTasks returns those of names that are recorded.
func (s *Store) RecordedTasks(ctx context.Context, names []string) (recorded []string, err error) {
	const perQuery = 100
	for some := range slices.Chunk(names, perQuery) {
		args := []any{now()}
		var places []string
		for _, name := range some {
			args = append(args, taskMark+name)
			places = append(places, fmt.Sprint("$", len(args)))
		}
		query := `SELECT name FROM marks WHERE expires_at + 0 > $1 AND name IN (` + strings.Join(places, ", ") + `)`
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
