package operator

import (
	"encoding/csv"
	"encoding/json"
	"errors"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/auditlog"
	"github.com/usher-mcp/usher/internal/store"
)

func TestExportKeepsTextAsText(t *testing.T) {
	st, err := store.Open(t.Context(), filepath.Join(t.TempDir(), "usher.db"))
	must(t, err)
	s := &Service{Store: st}
	defer func() { must(t, s.Close()) }()
	cells := map[string]string{
		"=1+1": "'=1+1", "+1": "'+1", "-1": "'-1", "@SUM(A1)": "'@SUM(A1)", "＝1": "'＝1",
		" =1": " '=1", "\t=1": " '=1", "\r\n=1": "  '=1", "\ufeff=1": " '=1", `"=1`: `"'=1`,
		"a;=1": "a;'=1", `a", =1`: `a", '=1`, "a\t=1": "a =1", "a\n=1": "a =1",
		"a-b@example.com": "a-b@example.com", "é <b>": "é <b>",
	}
	var lines []byte
	for text := range cells {
		e := audit.Event{Time: time.Now(), Type: audit.SignIn, User: text, Client: text, Tool: text, Detail: text}
		e.Reason = text
		lines = e.AppendLine(lines)
	}
	must(t, st.AddAudit(t.Context(), store.AuditBatch{ID: "1", Lines: string(lines), First: time.Now()}))
	var sheet, jsonl strings.Builder
	must(t, s.ExportEvents(t.Context(), &sheet, auditlog.Filter{}, CSV))
	must(t, s.ExportEvents(t.Context(), &jsonl, auditlog.Filter{}, JSONLines))
	rows, err := csv.NewReader(strings.NewReader(sheet.String())).ReadAll()
	must(t, err)
	const header = "time event user client server grant address tool decision detail " +
		"reason outcome duration_ms trace_id arguments via " +
		"user_email user_declared_name client_name client_self_declared"
	oneLineEach := strings.Count(sheet.String(), "\n") == len(rows)
	if len(rows) != len(cells)+1 || !oneLineEach || strings.Join(rows[0], " ") != header {
		t.Fatalf("the sheet is %q", sheet.String())
	}
	exact := json.NewDecoder(strings.NewReader(jsonl.String()))
	for _, row := range rows[1:] {
		var e audit.Event
		must(t, exact.Decode(&e))
		for _, column := range []int{2, 3, 7, 9, 10} {
			if want, ok := cells[e.User]; !ok || row[column] != want {
				t.Errorf("%s: %q became %q, want %q", rows[0][column], e.User, row[column], want)
			}
		}
	}

	for format, f := range map[string]auditlog.Filter{
		"xml":     {},
		CSV:       {Like: audit.Event{Type: "typo"}},
		JSONLines: {Since: time.Now(), Until: time.Now().Add(-time.Hour)},
	} {
		var out strings.Builder
		if _, ok := errors.AsType[InputError](s.ExportEvents(t.Context(), &out, f, format)); !ok || out.Len() > 0 {
			t.Errorf("%s of %+v: no InputError, or the output %q", format, f, out.String())
		}
	}
}
