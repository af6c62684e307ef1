package identity

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/identity/provider"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/support/safehttp"
)

// jsonReply is what the fake provider answers at one endpoint.
type jsonReply struct {
	status int
	body   string
}

var (
	newTokens = jsonReply{http.StatusOK,
		`{"access_token": "access2", "refresh_token": "refresh2", "token_type": "Bearer", "expires_in": 3600}`}
	invalidGrant = jsonReply{http.StatusBadRequest, `{"error": "invalid_grant"}`}
	serverError  = jsonReply{http.StatusInternalServerError, `{}`}
	annInStaff   = jsonReply{http.StatusOK, `{"sub": "ann", "groups": ["staff"]}`}
	annInSales   = jsonReply{http.StatusOK, `{"sub": "ann", "groups": ["sales"]}`}
)

// corp is Accounts with one OpenID Connect provider, corp, which allows the group staff.
type corp struct {
	*Accounts
	t *testing.T

	mu              sync.Mutex
	token, userinfo jsonReply
	refreshes       int
	duringRefresh   func() // may be nil
}

func newCorp(t *testing.T) *corp {
	t.Helper()
	t.Parallel()
	c := &corp{t: t, token: newTokens, userinfo: annInStaff}
	server := httptest.NewServer(http.HandlerFunc(c.serve))
	t.Cleanup(server.Close)
	st, err := store.Open(t.Context(), filepath.Join(t.TempDir(), "usher.db"))
	c.check(err)
	t.Cleanup(func() { _ = st.Close() })
	guard, err := safehttp.New(safehttp.Options{})
	c.check(err)
	c.Accounts = &Accounts{
		Store:    st,
		Audit:    func(context.Context, audit.Event) {},
		Log:      slog.New(slog.DiscardHandler),
		Outbound: guard,
	}
	c.setIssuer(server.URL)
	return c
}

func (c *corp) setIssuer(issuer string) {
	c.t.Helper()
	settings := config.Provider{
		Type:           config.ProviderOIDC,
		Issuer:         issuer,
		ClientID:       "usher",
		ClientSecret:   "secret",
		Allow:          []string{"group:staff"},
		MaxUnconfirmed: day,
	}
	configure(c.t, c.Accounts, map[string]config.Provider{"corp": settings}, time.Hour)
}

// configure puts providers in force, as a start or a reload does.
func configure(t *testing.T, a *Accounts, providers map[string]config.Provider, accessTTL time.Duration) {
	t.Helper()
	cfg := &config.Config{Providers: providers, Tokens: config.Tokens{AccessTTL: accessTTL}}
	apply, err := a.Prepare(t.Context(), cfg)
	if err != nil {
		t.Fatal(err)
	}
	apply()
}

func (c *corp) serve(w http.ResponseWriter, r *http.Request) {
	c.mu.Lock()
	defer c.mu.Unlock()
	var reply jsonReply
	switch r.URL.Path {
	case "/token":
		c.refreshes++
		if c.duringRefresh != nil {
			c.duringRefresh()
		}
		reply = c.token
	case "/userinfo":
		reply = c.userinfo
	default:
		reply = jsonReply{http.StatusOK, fmt.Sprintf(`{"issuer": "%[1]s", "authorization_endpoint": "%[1]s/authorize",
			"token_endpoint": "%[1]s/token", "userinfo_endpoint": "%[1]s/userinfo", "jwks_uri": "%[1]s/keys"}`,
			"http://"+r.Host)}
	}
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(reply.status)
	_, _ = io.WriteString(w, reply.body)
}

func (c *corp) answer(token, userinfo jsonReply) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.token = token
	c.userinfo = userinfo
}

func (c *corp) wantRefreshes(want int) {
	c.t.Helper()
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.refreshes != want {
		c.t.Errorf("the provider was asked for %d refreshes, want %d", c.refreshes, want)
	}
}

func (c *corp) check(err error) {
	c.t.Helper()
	if err != nil {
		c.t.Fatal(err)
	}
}

func identityIn(subject, group string) *provider.Identity {
	claims := fmt.Sprintf(`{"sub": %q, "groups": [%q]}`, subject, group)
	return &provider.Identity{Subject: subject, Groups: []string{group}, Claims: []byte(claims)}
}

// tokensConfirmed returns the tokens of a sign-in that happened that long ago.
// The fake sends no ID token, so userinfo has to suffice for the groups.
func tokensConfirmed(age time.Duration) provider.Tokens {
	return provider.Tokens{Access: "access1", Refresh: "refresh1", Confirmed: ago(age), UserinfoSuffices: true}
}

// signInAnn signs in ann, who is in the group staff, and gives her a browser session.
func (c *corp) signInAnn(tokens provider.Tokens) *store.User {
	c.t.Helper()
	ann, err := c.SignIn(c.t.Context(), "corp", identityIn("ann", "staff"), &tokens)
	c.check(err)
	session := store.Session{Hash: "of ann", UserID: ann.ID, ExpiresAt: time.Now().Add(time.Hour)}
	c.check(c.Store.AddSession(c.t.Context(), session))
	return ann
}

func (c *corp) wantAnnSignedIn(want bool) {
	c.t.Helper()
	if _, err := c.Store.Session(c.t.Context(), "of ann"); (err == nil) != want {
		c.t.Errorf("looking for ann's session gives %v, want signed in = %v", err, want)
	}
}

func (c *corp) recordOf(u *store.User) record {
	c.t.Helper()
	account, err := c.Store.Account(c.t.Context(), u.ID)
	c.check(err)
	return c.openRecord(account)
}

// wantRefusal fails the test unless err is a refusal that contains reason. An empty reason asks for no error.
func wantRefusal(t *testing.T, err error, reason string) {
	t.Helper()
	if reason == "" {
		if err != nil {
			t.Errorf("got %v, want no error", err)
		}
		return
	}
	if !errors.Is(err, provider.ErrRefused) || !strings.Contains(err.Error(), reason) {
		t.Errorf("got %v, want a refusal with %q", err, reason)
	}
}
