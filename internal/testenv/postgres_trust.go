package testenv

import (
	"os"
	"path/filepath"
)

// Trust restarts the server so that it lets anybody on loopback in without a password.
func (pg *PG) Trust() {
	pg.t.Helper()
	pg.Stop()
	rules := filepath.Join(pg.dir, "data", "pg_hba.conf")
	if err := os.WriteFile(rules, []byte("host all all 127.0.0.1/32 trust\n"), 0o600); err != nil {
		pg.t.Fatal(err)
	}
	pg.Start()
}
