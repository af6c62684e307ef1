package store

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
)

func TestOpenReadOnlyNeitherCreatesNorMigrates(t *testing.T) {
	ctx := t.Context()
	folder := t.TempDir()
	path := filepath.Join(folder, "usher.db")
	_, err := OpenReadOnly(ctx, path)
	if files, _ := os.ReadDir(folder); !errors.Is(err, ErrNoDatabase) || len(files) > 0 {
		t.Fatalf("without a database: got %v, and the files %v", err, files)
	}

	const oldVersion = 4
	db, err := dial(path)
	if err != nil {
		t.Fatal(err)
	}
	defer db.Close()
	if err := migrateTo(ctx, db.DB, oldVersion); err != nil {
		t.Fatal(err)
	}
	s, err := OpenReadOnly(ctx, path)
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	if s.AddUser(ctx, &User{ID: "ann", Name: "ann"}) == nil {
		t.Error("a write has succeeded")
	}
	if users, err := s.Users(ctx, Page{}); err != nil || len(users) > 0 {
		t.Errorf("got the users %v, and %v", users, err)
	}
	if version, err := db.version(&conn{ctx: ctx, q: db}); err != nil || version != oldVersion {
		t.Errorf("the schema has the version %d, and %v", version, err)
	}
}
