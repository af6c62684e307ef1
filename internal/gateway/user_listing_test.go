package gateway

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/resource"
	"github.com/usher-mcp/usher/internal/support/mask"
)

func TestAKeyIsHiddenInADefinitionUnlessRulesWouldSeeThat(t *testing.T) {
	const definition = `{"name":"search_all","description":"as sk-12345678","annotations":{"readOnlyHint":true},` +
		`"inputSchema":{"properties":{"folder":{}}}}`
	for key, want := range map[string]string{
		"sk-12345678":  strings.Replace(definition, "sk-12345678", mask.Hidden, 1),
		"search_all":   definition,
		"readOnlyHint": definition,
		"inputSchema":  definition,
		"folder":       definition,
	} {
		if got := maskDefinition(mask.New(key), []byte(definition)); string(got) != want {
			t.Errorf("with the key %s: %s", key, got)
		}
	}
}

// changingTools is the steps of a request during which the catalog changes.
type changingTools struct{ *exchange }

func (c changingTools) Review(denial *resource.Denial) *resource.Denial {
	c.toolsGeneration--
	return c.exchange.Review(denial)
}

func TestAnUnreadableCallIsNotDecidedAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := startDemo(t, new(slowProvider))
		const call = `{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"echo"}}`
		r := httptest.NewRequest(http.MethodPost, "/mcp", strings.NewReader(call))
		r.Header.Set("Authorization", "Bearer token")
		r.Header.Set("Content-Type", "application/json")
		r.Header.Set(mcpwire.HeaderName, "another")
		w := httptest.NewRecorder()
		x := &exchange{Request: resource.Request{Writer: w, HTTP: r}, server: s}
		defer x.releaseCapacity()
		err := s.protected.Serve(&x.Request, changingTools{x})
		if err != nil || w.Code != http.StatusBadRequest || x.sent {
			t.Errorf("error %v, status %d: %s", err, w.Code, w.Body)
		}
	})
}
