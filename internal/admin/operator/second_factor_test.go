package operator

import (
	"path/filepath"
	"slices"
	"testing"

	"github.com/usher-mcp/usher/internal/store"
)

func TestAdminsWithoutSecondFactor(t *testing.T) {
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	st, err := store.Open(t.Context(), filepath.Join(t.TempDir(), "usher.db"))
	must(err)
	s := &Service{Store: st}
	t.Cleanup(func() { must(s.Close()) })
	for name, u := range map[string]*store.User{
		"flagged":  {Admin: true, PasswordHash: "h"},
		"grouped":  {Groups: []string{"ops"}, PasswordHash: "h"},
		"plain":    {PasswordHash: "h"},
		"enrolled": {Admin: true, PasswordHash: "h"},
		"disabled": {Admin: true, PasswordHash: "h", Disabled: true},
		"invited":  {Admin: true},
		"corp:1":   {Admin: true, Provider: "corp", FullName: `"password_hash":`},
	} {
		u.ID, u.Name = name, name
		must(st.AddUser(t.Context(), u))
	}
	must(st.SetSecondFactor(t.Context(), "", &store.SecondFactor{UserID: "enrolled", ID: "f"}, nil))
	for _, c := range []struct{ admins, want []string }{
		{nil, []string{"flagged"}},
		{[]string{"group:ops"}, []string{"flagged", "grouped"}},
	} {
		got, err := s.AdminsWithoutSecondFactor(t.Context(), c.admins)
		if err != nil || !slices.Equal(got, c.want) {
			t.Errorf("admins %q: got %q, %v", c.admins, got, err)
		}
	}
}
