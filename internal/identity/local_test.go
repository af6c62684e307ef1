package identity

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"golang.org/x/crypto/bcrypt"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/keys"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/support/httpx"
)

const (
	password = "correct horse"
	burst    = 2

	signedIn, refused, throttled = "signed in", "refused", "throttled"
)

// fixture has the users user0 to user10, and gone, who is disabled.
type fixture struct {
	*Local
	t      *testing.T
	events sync.Map // each event as text
}

func newFixture(t *testing.T, limited bool) *fixture {
	t.Parallel()
	st, err := store.Open(t.Context(), filepath.Join(t.TempDir(), "usher.db"))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = st.Close() })
	hash, _ := bcrypt.GenerateFromPassword([]byte(password), bcrypt.MinCost)
	names := []string{"gone"}
	for i := range wideLimitFactor + 1 {
		names = append(names, fmt.Sprint("user", i))
	}
	for _, name := range names {
		user := &store.User{ID: name, Name: name, PasswordHash: string(hash), Disabled: name == "gone"}
		if err := st.AddUser(t.Context(), user); err != nil {
			t.Fatal(err)
		}
	}
	f := &fixture{t: t}
	limits := config.RateLimits{Enabled: limited, SignIn: config.Limit{Rate: 0.0001, Burst: burst}}
	f.Local = NewLocal(st, keys.Secret{}, limits, func(_ context.Context, e audit.Event) {
		f.events.Store(strings.Join([]string{e.Type, e.User, e.Detail}, "|"), true)
	})
	return f
}

// try makes an attempt that seems to come from 192.0.2.host.
func (f *fixture) try(host int, a Attempt) (outcome string) {
	r := httptest.NewRequest(http.MethodPost, "/", nil)
	r.RemoteAddr = fmt.Sprintf("192.0.2.%d:1", host)
	httpx.WithAddress(nil, http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		switch _, err := f.SignIn(r.Context(), a); {
		case err == nil:
			outcome = signedIn
		case errors.Is(err, ErrWrongPassword):
			outcome = refused
		case oauth.AsError(err).Status == http.StatusTooManyRequests:
			outcome = throttled
		default:
			outcome = err.Error()
		}
	})).ServeHTTP(httptest.NewRecorder(), r)
	return outcome
}

func (f *fixture) want(outcome string, times, host int, a Attempt) {
	f.t.Helper()
	for i := range times {
		if got := f.try(host, a); got != outcome {
			f.t.Fatalf("try %d of %+v from host %d: %s, want %s", i+1, a, host, got, outcome)
		}
	}
}

func right(name string) Attempt { return Attempt{Name: name, Password: password} }
func wrong(name string) Attempt { return Attempt{Name: name, Password: "wrong"} }

func TestUnknownDisabledAndWrongLookAlike(t *testing.T) {
	f := newFixture(t, false)
	f.want(refused, burst+1, 1, wrong("user0"))
	f.want(signedIn, 1, 1, right(" USER0"))
	for _, name := range []string{"gone", "hunter2", "not a name"} {
		f.want(refused, 1, 1, right(name))
	}
	if _, ok := f.events.Load("auth_failure|user0|sign-in refused"); !ok {
		t.Error("the wrong password was not audited")
	}
	for event := range f.events.Range {
		if strings.Contains(fmt.Sprint(event), "hunter2") {
			t.Errorf("an unknown name, which may be a password, was audited: %s", event)
		}
	}
}

func TestOnlyWrongGuessesThrottleAndOnlyTheirAddress(t *testing.T) {
	f := newFixture(t, true)
	f.want(signedIn, burst+1, 1, right("user0"))
	for _, name := range []string{"user0", "nobody"} {
		f.want(refused, burst, 1, wrong(name))
		f.want(throttled, 1, 1, right(strings.ToUpper(name)))
	}
	f.want(signedIn, 1, 2, right("user0"))
	f.want(signedIn, 1, 1, right("user1"))
	if _, ok := f.events.Load("rate_limit_exceeded|user0|limit sign_in"); !ok {
		t.Error("the throttle was not audited")
	}
}

func TestAnAddressIsThrottledOverAllAccountsButForKnownDevices(t *testing.T) {
	f := newFixture(t, true)
	for i := range wideLimitFactor {
		f.want(refused, burst, 1, wrong(fmt.Sprint("user", i+1)))
	}
	f.want(throttled, 1, 1, right("user0"))
	f.want(signedIn, 1, 1, Attempt{Name: "user0", Password: password, Device: "laptop"})
	f.want(refused, burst, 1, Attempt{Name: "user0", Password: "wrong", Device: "laptop"})
	f.want(throttled, 1, 1, Attempt{Name: "user0", Password: password, Device: "laptop"})
}

func TestGuessesFromManyAddressesDoNotLockTheUserOut(t *testing.T) {
	f := newFixture(t, true)
	for host := range wideLimitFactor {
		f.want(refused, burst, host, wrong("user0"))
	}
	f.want(refused, 1, 100, wrong("user0"))
	f.want(throttled, 1, 100, wrong("user0"))
	f.want(signedIn, 1, 101, right("user0"))
}

func TestGuessesSentTogetherDoNotAllPass(t *testing.T) {
	f := newFixture(t, true)
	var checked atomic.Int32
	var wg sync.WaitGroup
	for range 40 {
		wg.Go(func() {
			if f.try(1, wrong("user0")) == refused {
				checked.Add(1)
			}
		})
	}
	wg.Wait()
	// Up to four hashes run at once, so three more may have been let through.
	if n := checked.Load(); n < burst || n > burst+3 {
		t.Errorf("%d guesses were checked", n)
	}
}
