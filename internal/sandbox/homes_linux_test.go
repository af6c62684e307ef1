package sandbox

import (
	"path/filepath"
	"testing"

	"github.com/usher-mcp/usher/internal/resource"
)

// Another issuer chooses its subjects freely, and none is in the store.
func TestEverySubjectOfAnotherIssuerHasItsOwnHome(t *testing.T) {
	top := tree(t)
	homes := &Homes{Data: top, Database: "d"}
	seen := map[string]bool{}
	for _, c := range []struct{ issuer, user, client string }{
		{"https://a.example", "ada", "x"},
		{"https://a.example", "Ada", "x"},
		{"https://b.example", "ada", "x"},
		{"https://a.example", "../../..", "x"},
		{"https://a.example", "client:x", "x"},
		{"https://a.example", catalogCaller, "x"},
		{"https://a.example", catalogCaller, catalogCaller},
	} {
		h, err := homes.open(c.issuer, resource.Owner{User: c.user, Client: c.client}, "server")
		check(t, err)
		h.release()
		owner := filepath.Dir(filepath.Dir(h.persistent))
		if seen[owner] || filepath.Dir(owner) != homes.folder() {
			t.Errorf("%v has %s", c, h.persistent)
		}
		seen[owner] = true
		check(t, homes.removeIfDeleted(t.Context(), filepath.Base(owner)))
		if !exists(h.persistent) {
			t.Errorf("the sweep took the home of %v", c)
		}
	}
}
