package session

import (
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"testing"

	"github.com/usher-mcp/usher/internal/keys"
	"github.com/usher-mcp/usher/internal/store"
)

func TestADeviceCookieOfAnEarlierVersionHoldsUntilThePasswordChanges(t *testing.T) {
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	st, err := store.Open(t.Context(), filepath.Join(t.TempDir(), "usher.db"))
	check(err)
	defer func() { check(st.Close()) }()
	m, err := New("https://usher.test", st, keys.Secret{}, nil)
	check(err)

	// The user and the cookie as that version wrote them.
	check(st.AddUser(t.Context(), &store.User{ID: "1", Name: "ann", PasswordHash: "old"}))
	check(st.UpdateUser(t.Context(), "1", func(u *store.User) { u.PasswordID = "" }))
	w := httptest.NewRecorder()
	m.setCookie(w, "device", m.sealer.Seal([]byte("laptop"), "device ann"), deviceTTL)
	r := httptest.NewRequestWithContext(t.Context(), http.MethodPost, "/login", nil)
	cookie, err := http.ParseSetCookie(w.Header().Get("Set-Cookie"))
	check(err)
	r.AddCookie(cookie)

	if got := m.Device(r, "ann"); got != "laptop" {
		t.Errorf("with the old password the browser is %q", got)
	}
	check(st.UpdateUser(t.Context(), "1", func(u *store.User) { u.PasswordHash = "new" }))
	if got := m.Device(r, "ann"); got != "" {
		t.Errorf("with a new password the browser is still %q", got)
	}
}
