package permissions

import (
	"compress/gzip"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

// framed answers with a list in the form that the request's Baggage names.
func framed(w http.ResponseWriter, r *http.Request) {
	form := r.Header.Get("Baggage")
	if form == "" {
		rig.Answer(w, r)
		return
	}
	body := `{"jsonrpc":"2.0","id":1,"result":{` +
		`"tools":[{"name":"wipe"},{"name":"echo","x-rank":12345678901234567890}],` +
		`"nextCursor":"next","x-vendor":true,"cacheScope":"public"}}`
	if strings.Contains(form, "large") {
		body = strings.Replace(body, `"wipe"`, `"wipe","description":"`+strings.Repeat("x", 1<<20+1<<16)+`"`, 1)
	}
	if strings.Contains(form, "content") {
		body = strings.Replace(body, `"x-vendor"`, `"content":null,"x-vendor"`, 1)
	}
	if strings.Contains(form, "uncached") {
		body = strings.Replace(body, `,"cacheScope":"public"`, "", 1)
	}
	w.Header().Set("Content-Type", "application/json")
	if strings.Contains(form, "sse") {
		w.Header().Set("Content-Type", "text/event-stream")
		body = "event: message\r\nid: 7\r\nretry: 500\r\ndata: " +
			strings.Replace(body, `"result"`, "\r\ndata: \"result\"", 1) + "\r\n\r\n"
	}
	var out io.Writer = w
	if strings.Contains(form, "gzip") {
		w.Header().Set("Content-Encoding", "gzip")
		packed := gzip.NewWriter(w)
		defer func() { _ = packed.Close() }()
		out = packed
	}
	_, _ = io.WriteString(out, body)
}

func TestLists(t *testing.T) {
	t.Parallel()
	u := rig.Start(t, rig.Options{YAML: settings(`
  framed: {path: /mcp, backend: %q, allow: [{who: ["*"], tools: [echo]}]}
  hiding: {path: /hiding, backend: %q, hide_unscoped_tools: true}
`, rig.NewBackend(t, framed).URL, rig.NewBackend(t, streamable("read_file", "write_file")).URL)})
	admin := newPerson(t, u, rig.Admin)
	token := admin.token(t, "", "/mcp")
	wantFiltered := func(t *testing.T, form string, r *rig.Response) {
		t.Helper()
		wantText(t, r.Want(http.StatusOK).Body, `"x-rank":12345678901234567890`, `"nextCursor":"next"`,
			`"x-vendor":true`, `"cacheScope":"private"`)
		if strings.Contains(form, "sse") {
			wantText(t, r.Body, "event: message", "id: 7", "retry: 500")
		}
		if strings.Contains(r.Body, "wipe") {
			t.Errorf("a forbidden tool is in %.300s", r.Body)
		}
	}
	for _, form := range []string{"json", "json-gzip", "json-large", "json-content", "sse", "sse-gzip", "sse-large"} {
		t.Run(form, func(t *testing.T) {
			wantFiltered(t, form, rig.Call(t, u.MCP, token, "tools/list", nil, "Baggage", form))
			if strings.Contains(form, "sse") {
				wantFiltered(t, form,
					rig.Get(t, u.MCP, "Authorization", "Bearer "+token, "Last-Event-ID", "6", "Baggage", form))
			}
		})
	}
	t.Run("cacheScope is added only where the revision has it", func(t *testing.T) {
		for version, want := range map[string]any{"2025-11-25": nil, "2026-07-28": "private"} {
			r := rig.Call(t, u.MCP, token, "tools/list", nil, "Baggage", "uncached", "Mcp-Protocol-Version", version)
			if got := result(t, r)["cacheScope"]; got != want {
				t.Errorf("%s: cacheScope is %v, want %v", version, got, want)
			}
		}
	})
	t.Run("hide_unscoped_tools", func(t *testing.T) {
		wantSet(t, listed(t, u.URL+"/hiding", admin.token(t, "read_file", "/hiding"), "tools"), "read_file")
	})
}
