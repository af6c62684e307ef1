package resource

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/policy"
)

func TestMetadataIsMadeOnceForEachListing(t *testing.T) {
	catalog := new(policy.Catalog)
	server := &policy.Server{Resource: "https://example.com/mcp", Catalog: catalog}
	g, err := New(Config{Server: server, Issuer: "https://example.com"})
	if err != nil {
		t.Fatal(err)
	}
	get := func() *httptest.ResponseRecorder {
		w := httptest.NewRecorder()
		g.ServeMetadata(w, httptest.NewRequest(http.MethodGet, oauth.ResourceMetadataPath+"/mcp", nil))
		return w
	}
	for _, prefix := range []string{"old", "new"} {
		var tools []policy.Tool
		for i := range 2000 {
			tools = append(tools, policy.Tool{Name: fmt.Sprint(prefix, " ", i)}) // each needs escaping, which allocates
		}
		catalog.Set(tools)
		if !strings.Contains(get().Body.String(), "tool:"+prefix+"%201999") {
			t.Errorf("the %s tools are missing", prefix)
		}
		if allocations := testing.AllocsPerRun(5, func() { get() }); allocations > 200 {
			t.Errorf("a repeat makes %.0f allocations", allocations)
		}
	}
}
