package toolchanges

import (
	"bytes"
	"io"
	"net/http"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/mcpwire"
)

// Servers on older releases of the Java SDK refuse a member of the elicitation capability.
func TestABackendThatRefusesNewerCapabilitiesIsListed(t *testing.T) {
	t.Parallel()
	inner := newBackend(t, "look! wipe")
	b := rig.NewBackend(t, func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		r.Body = io.NopCloser(bytes.NewReader(body))
		if mcpwire.Member(body, "params", "capabilities", "elicitation", "form") != nil {
			http.Error(w, `Unrecognized field "form"`, http.StatusBadRequest)
			return
		}
		inner.answer(w, r)
	})
	u := start(t, b.URL, "")
	login(t, u, rig.Admin, "mcp:tools:read").wantCalls("look -wipe")
}
