package session

import (
	"net/http"
	"net/http/httptest"
	"testing"
	"testing/synctest"
	"time"

	"github.com/usher-mcp/usher/internal/store"
)

// nextRequest returns a request with the cookies that w has set.
func nextRequest(w *httptest.ResponseRecorder) *http.Request {
	r := httptest.NewRequest(http.MethodGet, "/", nil)
	for _, c := range w.Result().Cookies() {
		r.AddCookie(c)
	}
	return r
}

func TestWhatEndsAPendingSignIn(t *testing.T) {
	edit := func(change func(*store.User)) func(*testing.T, *store.Store) {
		return func(t *testing.T, st *store.Store) { must(t, st.UpdateUser(t.Context(), "ann", change)) }
	}
	for name, event := range map[string]func(*testing.T, *store.Store){
		"time":           func(*testing.T, *store.Store) { time.Sleep(pendingTTL + time.Second) },
		"a new password": edit(func(u *store.User) { u.PasswordHash = "other" }),
		"disabling":      edit(func(u *store.User) { u.Disabled = true }),
		"deletion":       func(t *testing.T, st *store.Store) { must(t, st.DeleteUser(t.Context(), "ann")) },
		"an enrolment elsewhere": func(t *testing.T, st *store.Store) {
			must(t, st.SetSecondFactor(t.Context(), "", &store.SecondFactor{UserID: "ann", ID: "f"}, nil))
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				st := openStore(t)
				m, user := newManager(t, st), &store.User{ID: "ann", Name: "ann", PasswordHash: "hash"}
				must(t, st.AddUser(t.Context(), user))
				w := httptest.NewRecorder()
				must(t, m.SetPending(w, httptest.NewRequest(http.MethodPost, "/", nil), Pending{User: user}))
				if p, err := m.Pending(nextRequest(w)); p == nil {
					t.Fatalf("it is not pending at first: %v", err)
				}
				event(t, st)
				if p, err := m.Pending(nextRequest(w)); p != nil || err != nil {
					t.Errorf("got %+v, %v", p, err)
				}
			})
		})
	}
}

func TestAPasswordAloneStartsAndRenewsNoSessionOfAUserWithAFactor(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		st := openStore(t)
		m, user := newManager(t, st), &store.User{ID: "ann", Name: "ann"}
		must(t, st.AddUser(t.Context(), user))
		must(t, st.SetSecondFactor(t.Context(), "", &store.SecondFactor{UserID: "ann", ID: "f"}, nil))
		w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodPost, "/", nil)
		if m.SignIn(w, r, user, true) == nil || m.SignInWithFactor(w, r, user, "earlier", true) == nil {
			t.Fatal("signed in without a code of the present factor")
		}

		must(t, m.SignInWithFactor(w, r, user, "f", true))
		time.Sleep(adminTTL)
		r = nextRequest(w)
		before, err := m.User(r)
		must(t, err)
		w = httptest.NewRecorder()
		must(t, m.SignInAgain(w, r, before, user))
		after, err := m.User(nextRequest(w))
		if after == nil || after.SignedInRecently() {
			t.Errorf("got %+v, %v", after, err)
		}
	})
}
