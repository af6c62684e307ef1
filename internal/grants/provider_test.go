package grants

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/identity/provider"
	"github.com/usher-mcp/usher/internal/resource"
	"github.com/usher-mcp/usher/internal/store"
)

const (
	maxUnconfirmed = 2 * time.Hour
	// checkDue is how long after a confirmation the use of a token has the provider asked.
	checkDue = maxUnconfirmed + tokenTTL

	unconfirmed = "the identity provider has not confirmed this account for too long; sign in again"
)

// fakeProvider is an OpenID provider on loopback, whose userinfo puts the subject bo in the group ops.
type fakeProvider struct {
	url   string
	asked atomic.Int32 // requests for userinfo
}

// startProvider answers userinfo with status. Call it outside the fake clock's bubble.
func startProvider(t *testing.T, status int) *fakeProvider {
	idp := new(fakeProvider)
	mux := http.NewServeMux()
	mux.HandleFunc("/.well-known/openid-configuration", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		_, _ = fmt.Fprintf(w, `{"issuer": "%[1]s", "authorization_endpoint": "%[1]s/authorize",
			"token_endpoint": "%[1]s/token", "jwks_uri": "%[1]s/keys", "userinfo_endpoint": "%[1]s/userinfo"}`,
			"http://"+r.Host)
	})
	mux.HandleFunc("/userinfo", func(w http.ResponseWriter, _ *http.Request) {
		idp.asked.Add(1)
		w.Header().Set("Content-Type", "application/json")
		w.WriteHeader(status)
		_, _ = fmt.Fprint(w, `{"sub": "bo", "groups": ["ops"]}`)
	})
	server := httptest.NewUnstartedServer(mux)
	server.Config.SetKeepAlivesEnabled(false) // an idle connection would keep the fake clock from moving
	server.Start()
	t.Cleanup(server.Close)
	idp.url = server.URL
	return idp
}

// setProviders puts providers in force for the accounts.
func (f *fixture) setProviders(providers map[string]config.Provider) {
	f.Helper()
	cfg := &config.Config{Providers: providers, Tokens: config.Tokens{AccessTTL: f.accessTTL}}
	apply, err := f.accounts.Prepare(f.ctx, cfg)
	f.ok(err)
	apply()
}

// signInBo has bo sign in at idp, which is called corp, and consent that the server files gets the provider's token.
// It returns a token that lasts as long as that grant.
func (f *fixture) signInBo(idp *fakeProvider, tokens provider.Tokens) string {
	f.Helper()
	settings := config.Provider{
		Issuer:            idp.url,
		Allow:             []string{"*"},
		Claims:            config.ProviderClaims{Groups: "groups"},
		MaxUnconfirmed:    maxUnconfirmed,
		MaxUnconfirmedSet: true,
	}
	f.setProviders(map[string]config.Provider{"corp": settings})

	tokens.Confirmed = time.Now()
	tokens.UserinfoSuffices = true
	bo, err := f.accounts.SignIn(f.ctx, "corp", &provider.Identity{Subject: "bo", Groups: []string{"eng"}}, &tokens)
	f.ok(err)
	f.addGrant("bo-login", func(g *store.Grant) {
		g.UserID = bo.ID
		g.Forwards = []string{filesURL}
	})
	claims := claimsOf("bo-login")
	claims.Subject = bo.ID
	claims.Expiry = jwt.NewNumericDate(time.Now().Add(grantTTL))
	return f.sign(claims)
}

func TestTheProviderIsAskedWhenItsCheckComesDue(t *testing.T) {
	for name, c := range map[string]struct {
		status int
		reason string
	}{
		"it confirms the user": {http.StatusOK, valid},
		"it is down":           {http.StatusInternalServerError, unconfirmed},
		"it refuses the user": {
			http.StatusUnauthorized,
			"the identity provider no longer accepts this sign-in; sign in again",
		},
	} {
		t.Run(name, func(t *testing.T) {
			idp := startProvider(t, c.status)
			run(t, func(f *fixture) {
				token := f.signInBo(idp, provider.Tokens{Access: "at-corp"})
				f.wantVerify(token, valid)
				time.Sleep(checkDue)
				f.wantVerify(token, valid)
				if idp.asked.Load() != 0 {
					f.Fatal("the provider was asked before its check was due")
				}

				time.Sleep(time.Second)
				caller, err := f.checker.Verify(f.ctx, token, filesURL)
				f.wantReason(err, c.reason)
				if err == nil && !slices.Equal(caller.Groups, []string{"ops"}) {
					f.Errorf("the groups are %v, and not those of the provider's answer", caller.Groups)
				}
				_, _ = f.checker.Verify(f.ctx, token, filesURL)
				if asked := idp.asked.Load(); asked != 1 {
					f.Errorf("the provider was asked %d times", asked)
				}
			})
		})
	}
}

func TestRecheckDoesNotWaitForTheProvider(t *testing.T) {
	idp := startProvider(t, http.StatusInternalServerError)
	run(t, func(f *fixture) {
		caller := f.caller(f.signInBo(idp, provider.Tokens{Access: "at-corp"}))
		time.Sleep(checkDue + time.Second)

		// While another process has the lease on the account, the check waits for that one.
		account, err := f.store.Account(f.ctx, caller.Subject)
		f.ok(err)
		f.ok(f.store.LeaseAccount(f.ctx, account, time.Now().Add(time.Minute)))
		_, err = f.checker.Recheck(f.ctx, caller, filesURL)
		f.wantReason(err, valid)

		time.Sleep(6 * time.Second) // the check gives up after 5
		synctest.Wait()
		_, err = f.checker.Recheck(f.ctx, caller, filesURL)
		f.wantReason(err, unconfirmed)
	})
}

func TestTheProviderIsNotAskedAboutAUserWhoIsDisabled(t *testing.T) {
	idp := startProvider(t, http.StatusOK)
	run(t, func(f *fixture) {
		token := f.signInBo(idp, provider.Tokens{Access: "at-corp"})
		f.ok(f.store.UpdateUser(f.ctx, f.caller(token).Subject, func(u *store.User) { u.Disabled = true }))
		time.Sleep(checkDue + time.Second)
		f.wantVerify(token, partyDisabled)
		if idp.asked.Load() != 0 {
			f.Error("the provider was asked")
		}
	})
}

func TestTheProvidersTokenGoesOnlyWhereItsUserAgreed(t *testing.T) {
	idp := startProvider(t, http.StatusOK)
	run(t, func(f *fixture) {
		bo := f.caller(f.signInBo(idp, provider.Tokens{Access: "at-corp", Expiry: time.Now().Add(time.Hour)}))
		f.addGrant("local", func(g *store.Grant) { g.Forwards = []string{filesURL} })
		machine := f.caller(f.botToken(NewMachineGrant(f.client("bot"), false)))
		for name, c := range map[string]struct {
			caller                   *resource.Caller
			resource, provider, want string
		}{
			"as agreed":        {bo, filesURL, "corp", "at-corp"},
			"another server":   {bo, wikiURL, "corp", ""},
			"another provider": {bo, filesURL, "other", ""},
			"a local user":     {f.caller(f.sign(claimsOf("local"))), filesURL, "corp", ""},
			"a machine client": {machine, filesURL, "corp", ""},
		} {
			got, err := f.checker.ProviderToken(f.ctx, c.caller, c.resource, c.provider)
			if got != c.want || err != nil {
				f.Errorf("%s: got %q and %v, want %q", name, got, err, c.want)
			}
		}

		time.Sleep(time.Hour)
		_, err := f.checker.ProviderToken(f.ctx, bo, filesURL, "corp")
		f.wantReason(err, "the provider's token, which this server needs, has run out; sign in again")
	})
}
