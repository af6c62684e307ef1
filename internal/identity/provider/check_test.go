package provider

import (
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/support/safehttp"
)

func TestGitHubIsUpIfItRefusesAStranger(t *testing.T) {
	t.Parallel()
	guard, err := safehttp.New(safehttp.Options{})
	if err != nil {
		t.Fatal(err)
	}
	for status, isUp := range map[int]bool{401: true, 403: true, 429: true, 404: false, 502: false} {
		site := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			w.WriteHeader(status)
		}))
		err := Check(t.Context(), config.Provider{Type: config.ProviderGitHub, Issuer: site.URL}, guard)
		site.Close()
		if (err == nil) != isUp {
			t.Errorf("for %d: %v", status, err)
		}
	}
}
