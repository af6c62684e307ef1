package overview

import (
	"encoding/base64"
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/testenv"
)

func TestCallsAreShownByServerAndTool(t *testing.T) {
	t.Parallel()
	u := startTeam(t)
	files, work := u.URL+"/files/mcp", u.URL+"/work/mcp"
	token := tokenOf(t, u.Usher, "alice", files)
	for _, tool := range strings.Fields("read_file read_file read_file edit_file write_file invented1 invented2") {
		rig.CallTool(t, files, token, tool, nil)
	}
	token = tokenOf(t, u.Usher, "alice", work)
	session := rig.Initialize(t, work, token).Header.Get("Mcp-Session-Id")
	rig.CallTool(t, work, token, "tracker_get_issue", nil, "Mcp-Session-Id", session).Want(200)

	admin := asAdmin(t, u.Usher, rig.Admin)
	page := awaitText(t, admin, u.URL+"/admin", "Errors: 1 (14.3%)")
	page.WantText("Last hour: 7 allowed, 1 denied", "files 7 1 1 (16.7%)", "tracker 1 0 0",
		"read_file files 3 0 0", "Other names files 2 0 0", "edit_file files 1 0 1 (100.0%)",
		"write_file files 1 1 0 –", "get_issue tracker 1 0 0")
	lacks(t, page, "invented")

	for query, text := range map[string]string{
		"span=week&order=errors":                "Errors Latency edit_file",
		"span=day&server=files":                 "Last 24 hours: 6 allowed, 1 denied",
		"server=files&tool=read_file":           "Last hour: 3 allowed, 0 denied",
		"server=gone&tool=%00&span=x&order=%ff": "Last hour: 0 allowed, 0 denied",
	} {
		admin.Open(u.URL + "/admin?" + query).Want(200).WantText(text)
	}
}

func onPostgres(t testing.TB) rig.Options {
	key := base64.StdEncoding.EncodeToString(make([]byte, 32))
	return rig.Options{Database: testenv.Postgres(t).DSN, Env: []string{"USHER_MASTER_KEY=" + key}}
}

// addHistory stores a batch for each of the last periods. fill says what was called so many periods ago.
func addHistory(
	t testing.TB, u *rig.Usher, periods int, step time.Duration, fill func(ago int) map[store.ToolKey]*store.Usage,
) {
	t.Helper()
	dsn := u.Database
	if dsn == "" {
		dsn = filepath.Join(u.Data, "usher.db")
	}
	st, err := store.Open(t.Context(), dsn)
	check(t, err)
	defer func() { check(t, st.Close()) }()
	for ago := range periods {
		at := time.Now().Add(-time.Duration(ago) * step)
		batch := store.AuditBatch{ID: oauth.NewIDAt(at), First: at, Last: at, Usage: fill(ago)}
		for _, usage := range batch.Usage {
			batch.Allowed += usage.Allowed
			batch.Denied += usage.Denied
		}
		check(t, st.AddAudit(t.Context(), batch))
	}
}

// BenchmarkOverview loads the overview after each of 300 tools was called in every period of a week.
func BenchmarkOverview(b *testing.B) {
	for _, engine := range []string{"sqlite", "postgres"} {
		b.Run(engine, func(b *testing.B) {
			var o rig.Options
			if engine == "postgres" {
				o = onPostgres(b)
			}
			u := rig.Start(b, o)
			calls := map[store.ToolKey]*store.Usage{}
			for i := range 300 {
				calls[store.ToolKey{Server: u.MCP, Tool: fmt.Sprint("tool", i)}] = &store.Usage{Allowed: 1}
			}
			addHistory(b, u, 56, store.UsageByThreeHours, func(int) map[store.ToolKey]*store.Usage { return calls })
			admin := asAdmin(b, u, rig.Admin)
			for b.Loop() {
				admin.Open(u.URL + "/admin?span=week").Want(200)
			}
		})
	}
}
