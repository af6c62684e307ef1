package identity

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/identity/provider"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/support/safehttp"
)

const day = 24 * time.Hour

// outage is Accounts whose provider corp answers every request with a 500.
type outage struct {
	*Accounts
	t        *testing.T
	requests atomic.Int32
	hangs    sync.Mutex // while it is held, the provider does not answer
	log      strings.Builder
}

func newOutage(t *testing.T, settings config.Provider) *outage {
	t.Parallel()
	o := &outage{t: t}
	idp := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		o.hangs.Lock()
		defer o.hangs.Unlock()
		o.requests.Add(1)
		w.WriteHeader(http.StatusInternalServerError)
	}))
	t.Cleanup(idp.Close)
	st, err := store.Open(t.Context(), filepath.Join(t.TempDir(), "usher.db"))
	o.check(err)
	t.Cleanup(func() { _ = st.Close() })
	guard, err := safehttp.New(safehttp.Options{})
	o.check(err)
	settings.Issuer, settings.Allow = idp.URL, []string{"*"}
	o.Accounts = &Accounts{
		Store: st, Outbound: guard,
		Audit: func(context.Context, audit.Event) {}, Log: slog.New(slog.NewTextHandler(&o.log, nil)),
	}
	configure(t, o.Accounts, map[string]config.Provider{"corp": settings}, time.Hour)
	return o
}

func (o *outage) check(err error) {
	o.t.Helper()
	if err != nil {
		o.t.Fatal(err)
	}
}

func (o *outage) signIn(subject string, tokens provider.Tokens) *store.User {
	o.t.Helper()
	u, err := o.SignIn(o.t.Context(), "corp", &provider.Identity{Subject: subject}, &tokens)
	o.check(err)
	return u
}

func (o *outage) wantRefused(u *store.User, refused bool) {
	o.t.Helper()
	if err := o.Check(o.t.Context(), u); errors.Is(err, errUnconfirmed) != refused || !refused && err != nil {
		o.t.Errorf("%s: got %v, want refused = %v", u.Name, err, refused)
	}
}

func ago(d time.Duration) time.Time { return time.Now().Add(-d) }

func TestWhoIsRefusedAsUnconfirmed(t *testing.T) {
	unset := config.Provider{MaxUnconfirmed: day}
	set := config.Provider{MaxUnconfirmed: day, MaxUnconfirmedSet: true}
	off := config.Provider{MaxUnconfirmedSet: true}
	old := ago(2 * day)
	github := config.Provider{MaxUnconfirmed: day, Type: config.ProviderGitHub}
	for name, c := range map[string]struct {
		settings config.Provider
		tokens   provider.Tokens
		refused  bool
	}{
		"a short outage":             {unset, provider.Tokens{Refresh: "r", Confirmed: ago(23 * time.Hour)}, false},
		"a long outage":              {unset, provider.Tokens{Refresh: "r", Confirmed: ago(25 * time.Hour)}, true},
		"with no limit":              {off, provider.Tokens{Refresh: "r", Confirmed: ago(80 * day)}, false},
		"an ended refresh token":     {unset, provider.Tokens{Refresh: "r", RefreshExpiry: old, Confirmed: old}, true},
		"no refresh token":           {unset, provider.Tokens{Confirmed: ago(2 * day)}, false},
		"no refresh token, limit":    {set, provider.Tokens{Confirmed: ago(2 * day)}, true},
		"GitHub's lasting token":     {github, provider.Tokens{Access: "a", Confirmed: ago(2 * day)}, true},
		"an account from an old run": {unset, provider.Tokens{Refresh: "r"}, false},
	} {
		t.Run(name, func(t *testing.T) {
			o := newOutage(t, c.settings)
			o.wantRefused(o.signIn("ann", c.tokens), c.refused)
		})
	}
}

func TestAProviderWithoutRefreshTokensDrawsOneWarning(t *testing.T) {
	o := newOutage(t, config.Provider{MaxUnconfirmed: day})
	o.signIn("ann", provider.Tokens{Access: "a"})
	o.signIn("bob", provider.Tokens{Access: "a"})
	if n := strings.Count(o.log.String(), "gave no refresh token"); n != 1 {
		t.Errorf("%d warnings in %s", n, &o.log)
	}
}

func TestAUserCannotOptOutOfChecksByDecliningARefreshToken(t *testing.T) {
	o := newOutage(t, config.Provider{MaxUnconfirmed: day})
	o.signIn("ann", provider.Tokens{Refresh: "r", Confirmed: time.Now()})
	o.wantRefused(o.signIn("bob", provider.Tokens{Confirmed: ago(2 * day)}), true)
}

func TestTheClockOfOlderAccountsOutlastsARestart(t *testing.T) {
	o := newOutage(t, config.Provider{MaxUnconfirmed: day})
	u := o.signIn("ann", provider.Tokens{Refresh: "r"})
	o.check(o.Store.SetSetting(t.Context(), confirmationsSinceSetting, ago(2*day).Format(time.RFC3339Nano)))
	beforeRestart := o.current.Swap(nil)
	configure(t, o.Accounts, beforeRestart.settings, time.Hour)
	o.wantRefused(u, true)
}

func TestAnIdentityAssertionConfirmsItsUser(t *testing.T) {
	o := newOutage(t, config.Provider{MaxUnconfirmed: day, MaxUnconfirmedSet: true})
	o.providers().confirmationsSince = ago(2 * day)
	o.signIn("old", provider.Tokens{Confirmed: ago(2 * day)})
	for _, subject := range []string{"new", "old", "old"} {
		u, err := o.Asserted(t.Context(), "corp", subject, []byte(`{"sub":"`+subject+`"}`))
		o.check(err)
		o.check(o.CheckIfOverdue(t.Context(), u))

		// Next time nothing but the time is news.
		account, err := o.Store.Account(t.Context(), u.ID)
		o.check(err)
		r := o.openRecord(account)
		r.Confirmed = ago(2 * day)
		o.check(o.Store.SetAccountTokens(t.Context(), u.ID, o.sealRecord(u.ID, r)))
	}
}

func TestTheUsesOfAnOverdueUserShareOneCheck(t *testing.T) {
	o := newOutage(t, config.Provider{MaxUnconfirmed: day, Type: config.ProviderGitHub})
	u := o.signIn("ann", provider.Tokens{Access: "a", Confirmed: ago(2 * day)})
	const uses = 50
	for range uses {
		if err := o.CheckIfOverdue(t.Context(), u); !errors.Is(err, errUnconfirmed) {
			t.Fatalf("got %v", err)
		}
	}
	if n := o.requests.Load(); n == 0 || n > uses/10 {
		t.Errorf("the provider was asked %d times", n)
	}
}

func TestPollingDoesNotWaitForAProviderThatHangs(t *testing.T) {
	o := newOutage(t, config.Provider{MaxUnconfirmed: day, Type: config.ProviderGitHub})
	u := o.signIn("ann", provider.Tokens{Access: "a", Confirmed: ago(2 * day)})
	o.hangs.Lock()
	early := o.PollIfOverdue(t.Context(), u)
	o.hangs.Unlock()
	o.check(early)

	waited := o.CheckIfOverdue(t.Context(), u)
	polled := o.PollIfOverdue(t.Context(), u)
	if !errors.Is(waited, errUnconfirmed) || !errors.Is(polled, errUnconfirmed) {
		t.Errorf("waiting gives %v, and polling then gives %v", waited, polled)
	}
}
