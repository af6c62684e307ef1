package testenv

import (
	"fmt"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
)

// verdict records how Skip would have ended a test.
type verdict struct {
	testing.TB
	failed, skipped string
}

func (v *verdict) Fatalf(format string, args ...any) { v.failed = fmt.Sprintf(format, args...) }
func (v *verdict) Skipf(format string, args ...any)  { v.skipped = fmt.Sprintf(format, args...) }

func TestSkipNamesWhatIsMissingAndFailsInCI(t *testing.T) {
	t.Setenv("CI", "")
	local := &verdict{TB: t}
	Skip(local, "Chromium")
	if local.failed != "" || !strings.Contains(local.skipped, "Chromium") {
		t.Errorf("outside CI: failed %q, skipped %q", local.failed, local.skipped)
	}
	t.Setenv("CI", "true")
	ci := &verdict{TB: t}
	Skip(ci, "Chromium")
	if !strings.Contains(ci.failed, "Chromium") {
		t.Errorf("in CI: failed %q", ci.failed)
	}
}

func TestPostgresKeepsSeparateDatabasesAcrossARestart(t *testing.T) {
	pg := Postgres(t)
	dsn := pg.NewDatabase(t)
	execute := func(dsn, statement string) error {
		conn, err := pgx.Connect(t.Context(), dsn)
		if err != nil {
			return err
		}
		defer func() { _ = conn.Close(t.Context()) }()
		_, err = conn.Exec(t.Context(), statement)
		return err
	}
	for _, dsn := range []string{dsn, pg.DSN} {
		if err := execute(dsn, "CREATE TABLE notes (text TEXT)"); err != nil {
			t.Fatal(err)
		}
	}
	pg.Stop()
	if execute(dsn, "SELECT 1") == nil {
		t.Error("a stopped server answered")
	}
	pg.Start()
	if err := execute(dsn, "SELECT * FROM notes"); err != nil {
		t.Error(err)
	}
}
