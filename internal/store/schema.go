package store

import (
	"context"

	"github.com/pressly/goose/v3"
)

// latestSchema returns the version of the last migration.
func latestSchema() (int64, error) {
	files, _ := migrations.ReadDir("migrations") // embedded, and sorted by name
	return goose.NumericComponent(files[len(files)-1].Name())
}

// NeedsMigration reports whether Open would change the schema of the database at dsn, which must exist.
func NeedsMigration(ctx context.Context, dsn string) (bool, error) {
	db, err := dial(dsn)
	if err != nil {
		return false, err
	}
	defer func() { _ = db.Close() }()
	version, err := db.version(&conn{ctx: ctx, q: db})
	if err != nil {
		return false, unusable(db.name, err)
	}
	latest, err := latestSchema()
	return version < latest, err
}
