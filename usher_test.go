package usher_test

import (
	"context"
	"encoding/json"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"

	"github.com/usher-mcp/usher"
)

func TestEmbeddedServerServesAndAudits(t *testing.T) {
	t.Parallel()
	var events sync.Map
	config := usher.Config{
		URL: "https://mcp.example.com", DataDir: t.TempDir(), Backend: "http://127.0.0.1:9/mcp", Logger: slog.New(slog.DiscardHandler),
		Audit: func(_ context.Context, e usher.Event) { events.Store(e.Type, e) },
	}
	s, err := usher.New(t.Context(), config)
	if err != nil {
		t.Fatal(err)
	}
	if s.FirstPassword() == "" {
		t.Error("the first start generated no password")
	}

	w := httptest.NewRecorder()
	s.ServeHTTP(w, httptest.NewRequest(http.MethodPost, "/oauth/register", strings.NewReader(`{"redirect_uris":["https://app.example/cb"]}`)))
	var client struct {
		ID string `json:"client_id"`
	}
	if err := json.Unmarshal(w.Body.Bytes(), &client); err != nil || w.Code != http.StatusCreated {
		t.Fatalf("registration: %d %s", w.Code, w.Body)
	}
	if e, _ := events.Load("client_registered"); e == nil || e.(usher.Event).Client != client.ID {
		t.Errorf("the hook got %v, want the registration of %s", e, client.ID)
	}
	if err := s.Close(); err != nil {
		t.Fatal(err)
	}

	if s, err = usher.New(t.Context(), config); err != nil {
		t.Fatal(err)
	}
	defer func() { _ = s.Close() }()
	if s.FirstPassword() != "" {
		t.Error("the second start generated a password")
	}
}
