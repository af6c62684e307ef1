package session

import (
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"testing"

	"github.com/usher-mcp/usher/internal/keys"
	"github.com/usher-mcp/usher/internal/store"
)

func TestASignInThatAChangeOvertookIsRefused(t *testing.T) {
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	st, err := store.Open(t.Context(), filepath.Join(t.TempDir(), "usher.db"))
	check(err)
	defer func() { check(st.Close()) }()
	m, err := New("https://usher.test", st, keys.Secret{}, func(*store.User) bool { return true })
	check(err)
	for name, change := range map[string]func(*store.User){
		"harmless": func(u *store.User) { u.Email = "a@example.com" },
		"password": func(u *store.User) { u.PasswordHash = "new" },
		"disabled": func(u *store.User) { u.Disabled = true },
	} {
		checked := &store.User{ID: name, Name: name, PasswordHash: "old"}
		check(st.AddUser(t.Context(), checked))
		check(st.UpdateUser(t.Context(), name, change))
		w := httptest.NewRecorder()
		err := m.SignIn(w, httptest.NewRequestWithContext(t.Context(), http.MethodPost, "/login", nil), checked, false)
		if ok := name == "harmless"; (err == nil) != ok || (w.Header().Get("Set-Cookie") != "") != ok {
			t.Errorf("%s: got %v and the cookie %q", name, err, w.Header().Get("Set-Cookie"))
		}
	}
}
