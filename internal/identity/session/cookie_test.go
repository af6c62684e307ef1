package session

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/internal/keys"
)

func TestCookiesAreLockedToTheHost(t *testing.T) {
	m, err := New("https://usher.test", nil, keys.Secret{}, nil)
	if err != nil {
		t.Fatal(err)
	}
	w := httptest.NewRecorder()
	m.CSRF(w, httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/login", nil), nil)
	c, err := http.ParseSetCookie(w.Header().Get("Set-Cookie"))
	if err != nil || !strings.HasPrefix(c.Name, "__Host-") || c.Path != "/" || c.Domain != "" ||
		!c.Secure || !c.HttpOnly || c.SameSite != http.SameSiteLaxMode {
		t.Errorf("got %v, %v", c, err)
	}
}
