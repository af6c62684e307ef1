package console

import (
	"net/http"
	"time"

	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/web/route"
)

// exportAuditLog sends the events that match the query as a file.
func exportAuditLog(v *visit) error {
	file := &exportWriter{w: v.w, format: v.param("format")}
	err := v.writeEvents(file)
	if refused := refusalOf(err); refused != nil {
		return route.Show("This export cannot be made", refused.text, "Go back, and change the filter.")
	}
	if err != nil && file.begun {
		v.Log.WarnContext(v.ctx, "an export of the audit log broke off", "error", err.Error())
		panic(http.ErrAbortHandler) // this breaks the connection, so that half a file does not pass for the whole
	}
	if err != nil {
		return err
	}
	file.begin() // an empty file needs its headers too
	return nil
}

func (v *visit) writeEvents(file *exportWriter) error {
	filter, err := v.auditFilter()
	if err != nil {
		return err
	}
	if _, err := v.operator.ResolveEventFilter(v.ctx, &filter); err != nil {
		return err
	}
	return v.operator.ExportEvents(v.ctx, file, filter, file.format)
}

// exportWriter sets the headers of a download only with its first byte, so that an earlier error can still be a page.
type exportWriter struct {
	w      http.ResponseWriter
	format string
	begun  bool
}

func (e *exportWriter) begin() {
	if e.begun {
		return
	}
	e.begun = true
	contentType := "application/jsonl"
	if e.format == operator.CSV {
		contentType = "text/csv; charset=utf-8"
	}
	header := e.w.Header()
	header.Set("Content-Type", contentType)
	header.Set("Content-Disposition", `attachment; filename="usher-audit.`+e.format+`"`)
	header.Set("X-Content-Type-Options", "nosniff")
}

func (e *exportWriter) Write(p []byte) (int, error) {
	e.begin()
	// Move the deadline, so that a long export goes on for as long as the browser reads.
	// That may fail, because the writer of a program that embeds Usher may have no deadlines.
	_ = http.NewResponseController(e.w).SetWriteDeadline(time.Now().Add(time.Minute))
	return e.w.Write(p)
}
