package store

import (
	"context"
	"errors"
)

// OpenReadOnly opens the database at dsn as it is: it neither creates nor migrates it. The schema may therefore
// lack what a query needs. It returns ErrNoDatabase if there is no database.
func OpenReadOnly(ctx context.Context, dsn string) (*Store, error) {
	if err := CheckExists(ctx, dsn); err != nil {
		return nil, err
	}
	db, err := dial(dsn)
	if err != nil {
		return nil, err
	}
	return &Store{engine: readOnly{db}}, nil
}

// readOnly is the engine of OpenReadOnly.
type readOnly struct{ db rawDB }

func (r readOnly) read(ctx context.Context, fn func(*conn) error) error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	return fn(&conn{ctx: ctx, q: r.db})
}

func (readOnly) write(context.Context, func(*conn) error) error {
	return errors.New("the database was opened only to be read")
}

func (r readOnly) close() error { return r.db.Close() }
