package app

import (
	"net/http"

	"github.com/usher-mcp/usher/internal/support/httpx"
)

// health is the body of /healthz and /readyz.
type health struct {
	Status string `json:"status"`
	Detail string `json:"detail,omitempty"`
}

func serveLiveness(w http.ResponseWriter, _ *http.Request) error {
	httpx.WriteJSON(w, http.StatusOK, health{Status: "ok"})
	return nil
}

// serveReadiness fails while the database cannot be read. It needs no rate limit, because the store asks the database
// for its revision at most once in store.RevisionMaxAge.
func (a *App) serveReadiness(w http.ResponseWriter, r *http.Request) error {
	if _, err := a.store.Revision(r.Context()); err != nil {
		return err
	}
	if a.store.Writable() {
		return serveLiveness(w, r)
	}
	// The status is still 200. Tool calls go on without writes, and a load balancer that dropped every replica would
	// end them too.
	httpx.WriteJSON(w, http.StatusOK, health{Status: "read_only", Detail: "the database takes no writes"})
	return nil
}
