package console

import (
	"database/sql"
	"encoding/base64"
	"fmt"
	"strings"
	"testing"
	"time"

	_ "github.com/jackc/pgx/v5/stdlib"

	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/testenv"
)

// fill adds n each of users, groups, clients, grants and audit events, named user-1000001 and on.
func fill(t testing.TB, db *sql.DB, n int) {
	t.Helper()
	now := time.Now()
	words := strings.NewReplacer("NAME", `'user-' || i`,
		"LATER", fmt.Sprint(now.Add(time.Hour).UnixMilli()),
		"NOW", fmt.Sprint(now.UnixMilli()),
		"TIME", now.UTC().Format(time.RFC3339), "FIRST", oauth.FirstIDAt(now))
	for _, insert := range []string{
		`users (id, name, search, doc) SELECT NAME, NAME, NAME || ' half-' || (i % 2),
			'{"groups":["' || NAME || '","half-' || (i % 2) || '"],"created_at":"TIME"}'`,
		`clients (id, search, doc, expires_at) SELECT NAME, NAME, '{"source":"registration","created_at":"TIME"}', 0`,
		`grants (id, user_id, client_id, doc, used_at, refresh_until, expires_at) ` +
			`SELECT 'FIRST' || i, NAME, NAME, '{"created_at":"TIME"}', NOW, LATER, LATER`,
		`audit (id, calls, anonymous, first_at, lines) ` +
			`SELECT 'FIRST' || i, 0, 0, NOW, '{"time":"TIME","event":"sign_in","user":"' || NAME || '"}'`,
	} {
		execute(t, db, fmt.Sprintf(
			`WITH RECURSIVE n(i) AS (SELECT 1000001 UNION ALL SELECT i + 1 FROM n WHERE i < %d) INSERT INTO %s FROM n`,
			1000000+n, words.Replace(insert),
		))
	}
}

// BenchmarkLists loads pages with 100,000 rows in each list. A search that finds nothing reads them all.
func BenchmarkLists(b *testing.B) {
	for _, engine := range []string{"sqlite", "postgres"} {
		b.Run(engine, func(b *testing.B) {
			var o rig.Options
			if engine == "postgres" {
				o.Database, o.Env = testenv.Postgres(b).DSN,
					[]string{"USHER_MASTER_KEY=" + base64.StdEncoding.EncodeToString(make([]byte, 32))}
			}
			u := rig.Start(b, o)
			admin, db := signIn(b, u, rig.Admin, "/admin"), database(b, u)
			fill(b, db, 100_000)
			if engine == "postgres" {
				execute(b, db, `ANALYZE`) // as autovacuum would have
			}
			for _, path := range []string{
				"",
				"/users", "/users?after=user-1090000", "/users?q=nothing", "/users?group=user-1099999",
				"/groups",
				"/clients", "/clients?q=nothing",
				"/grants", "/grants?user=user-1000001", "/grants?q=user", "/grants?q=nothing",
				"/audit", "/audit?user=user-1000001", "/audit?q=nothing",
			} {
				b.Run("admin"+path, func(b *testing.B) {
					for b.Loop() {
						admin.in(b).open("/admin" + path).Want(200)
					}
				})
			}
		})
	}
}
