package grants

import (
	"errors"
	"net/http"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/identity/provider"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/resource"
	"github.com/usher-mcp/usher/internal/store"
)

const (
	personalGone    = "this personal token has expired or been revoked; make a new one"
	personalBarred  = "this personal token may no longer use this server"
	personalOnlyMCP = "a personal token serves only at its MCP server"
)

// allowTokens reloads the settings so that everybody may make tokens, as edit leaves them.
func (f *fixture) allowTokens(edit func(*config.Config)) {
	f.configure(func(cfg *config.Config) {
		cfg.Registration.Mode = config.RegistrationOpen
		cfg.PersonalTokens.MaxTTL = grantTTL
		edit(cfg)
	})
}

// addPersonal stores a token that ann has made for the server files, as edit leaves it, and returns the token.
func (f *fixture) addPersonal(edit func(*store.Grant)) string {
	f.Helper()
	f.allowTokens(func(*config.Config) {})
	grant := &store.Grant{ID: "token", UserID: "ann-id", CreatedAt: time.Now(), ExpiresAt: time.Now().Add(grantTTL)}
	grant.Access = []policy.Access{{Resource: filesURL, Scopes: []string{policy.AllTools}}}
	grant.Personal = &store.PersonalToken{Name: "job"}
	edit(grant)
	token := oauth.NewPersonalToken()
	f.ok(f.store.AddPersonalToken(f.ctx, grant, oauth.Hash(token), ""))
	return token
}

func byAnn(*store.Grant)        {}
func byOperator(g *store.Grant) { g.Personal.ByOperator = true }

func ofBot(g *store.Grant) {
	byOperator(g)
	g.UserID = ""
	g.ClientID = "bot"
}

func TestWhatEndsAPersonalToken(t *testing.T) {
	reload := func(edit func(*config.Config)) func(*fixture) {
		return func(f *fixture) { f.allowTokens(edit) }
	}
	editBot := func(edit func(*store.Client)) func(*fixture) {
		return func(f *fixture) { f.editClient("bot", edit) }
	}
	revoke := func(which store.GrantFilter) func(*fixture) { return func(f *fixture) { f.revoke(which) } }
	nobody := reload(func(c *config.Config) { c.PersonalTokens.Who = []string{} })
	requireDPoP := reload(func(c *config.Config) {
		c.Servers["files"] = config.Server{Path: "/files", RequireDPoP: true}
	})
	dropResources := editBot(func(c *store.Client) { c.Resources = nil })
	dropGrantTypes := editBot(func(c *store.Client) { c.GrantTypes = nil })
	lowerMaxTTL := func(f *fixture) {
		time.Sleep(time.Hour)
		f.allowTokens(func(c *config.Config) { c.PersonalTokens.MaxTTL = time.Hour })
	}
	leaveGroup := func(f *fixture) {
		f.allowTokens(func(c *config.Config) { c.PersonalTokens.Who = []string{"group:eng"} })
		f.editAnn(func(u *store.User) { u.Groups = nil })
	}
	disableAnn := func(f *fixture) { f.editAnn(func(u *store.User) { u.Disabled = true }) }
	for name, c := range map[string]struct {
		token  func(*store.Grant)
		change func(*fixture)
		reason string
	}{
		"its expiry":                      {byAnn, func(*fixture) { time.Sleep(grantTTL) }, personalGone},
		"a machine's expiry":              {ofBot, func(*fixture) { time.Sleep(grantTTL) }, personalGone},
		"its revocation":                  {byAnn, revoke(store.GrantFilter{ID: "token"}), personalGone},
		"revoking the user's grants":      {byAnn, revoke(store.GrantFilter{UserID: "ann-id"}), personalGone},
		"revoking the machine's grants":   {ofBot, revoke(store.GrantFilter{ClientID: "bot"}), personalGone},
		"disabling the user":              {byOperator, disableAnn, partyDisabled},
		"disabling the machine":           {ofBot, func(f *fixture) { f.disableClient("bot") }, partyDisabled},
		"the machine loses the server":    {ofBot, dropResources, personalBarred},
		"the client is a machine no more": {ofBot, dropGrantTypes, personalBarred},
		"who names nobody":                {byAnn, nobody, personalBarred},
		"the user leaves the group":       {byAnn, leaveGroup, personalBarred},
		"max_ttl is lowered":              {byAnn, lowerMaxTTL, expired},
		"DPoP is required":                {byOperator, requireDPoP, personalBarred},
		"the operator's outlives who":     {byOperator, nobody, valid},
		"the operator's outlives max_ttl": {byOperator, lowerMaxTTL, valid},
		"it outlives every signing key":   {byAnn, (*fixture).withdrawKeys, valid},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(f *fixture) {
				f.editClient("bot", func(c *store.Client) { c.GrantTypes = []string{oauth.GrantClientCredentials} })
				token := f.addPersonal(c.token)
				caller := f.caller(token)
				c.change(f)
				f.wantVerify(token, c.reason)

				_, recheckErr := f.checker.Recheck(f.ctx, caller, filesURL)
				_, introspectErr := f.checker.IntrospectPersonal(f.ctx, token)
				for _, err := range []error{recheckErr, introspectErr} {
					if errors.Is(err, resource.ErrInvalidToken) != (c.reason != valid) {
						f.Errorf("a request in flight got %v, and introspection %v", recheckErr, introspectErr)
					}
				}
			})
		})
	}
}

func TestAPersonalTokenServesOnlyAtItsServer(t *testing.T) {
	run(t, func(f *fixture) {
		token := f.addPersonal(byAnn)
		caller := f.caller(token)
		if !caller.Personal || caller.User != "ann" || caller.ClientID != "personal:token" {
			f.Errorf("the caller is %+v", caller)
		}
		_, err := f.checker.Verify(f.ctx, token, wikiURL)
		f.wantReason(err, otherServer)
		_, err = f.checker.Introspect(f.ctx, token)
		f.wantReason(err, personalOnlyMCP)
		f.wantVerify(token[:len(token)-1], "it is not a whole personal token; copy it again")
		f.wantVerify(oauth.NewPersonalToken(), personalGone)
	})
}

func TestACachedPersonalTokenAllocatesNoMoreThanAJWT(t *testing.T) {
	run(t, func(f *fixture) {
		allocations := func(token string) float64 {
			f.caller(token)
			return testing.AllocsPerRun(200, func() { _, _ = f.checker.Verify(f.ctx, token, filesURL) })
		}
		if personal, jwt := allocations(f.addPersonal(byAnn)), allocations(f.sign(claimsOf("login"))); personal > jwt {
			f.Errorf("%v allocations, and %v for a JWT", personal, jwt)
		}
	})
}

// tokenOfBo has bo sign in at idp, and returns a personal token of bo's.
func (f *fixture) tokenOfBo(idp *fakeProvider) string {
	bo := f.caller(f.signInBo(idp, provider.Tokens{Access: "at-corp"}))
	return f.addPersonal(func(g *store.Grant) { g.UserID = bo.Subject })
}

func (f *fixture) wantAsked(idp *fakeProvider, want int32) {
	f.Helper()
	if asked := idp.asked.Load(); asked != want {
		f.Fatalf("the provider was asked %d times, want %d", asked, want)
	}
}

func TestAPersonalTokenHasTheProviderAskedAsARefreshWould(t *testing.T) {
	idp := startProvider(t, http.StatusOK)
	run(t, func(f *fixture) {
		token := f.tokenOfBo(idp)
		for round := range int32(3) {
			time.Sleep(tokenTTL - time.Second)
			f.wantVerify(token, valid)
			f.wantAsked(idp, round)

			time.Sleep(2 * time.Second)
			var calls sync.WaitGroup
			for range 50 {
				calls.Go(func() {
					caller, err := f.checker.Verify(f.ctx, token, filesURL)
					if err != nil || !slices.Equal(caller.Groups, []string{"ops"}) {
						f.Errorf("got %+v and %v, want the groups of the provider's answer", caller, err)
					}
				})
			}
			calls.Wait()
			f.wantAsked(idp, round+1)
		}
	})
}

func TestALongAccessTTLDoesNotDelayTheCheckOfAPersonalToken(t *testing.T) {
	idp := startProvider(t, http.StatusOK)
	run(t, func(f *fixture) {
		f.accessTTL = grantTTL
		token := f.tokenOfBo(idp)
		time.Sleep(time.Hour + time.Second)
		f.wantVerify(token, valid)
		f.wantAsked(idp, 1)
	})
}

func TestAPersonalTokenOutlastsAnOutageOnlyForMaxUnconfirmed(t *testing.T) {
	idp := startProvider(t, http.StatusInternalServerError)
	run(t, func(f *fixture) {
		token := f.tokenOfBo(idp)
		time.Sleep(tokenTTL + time.Second)
		for range 5 {
			f.wantVerify(token, valid)
			time.Sleep(time.Minute)
		}
		f.wantAsked(idp, 1)
		time.Sleep(maxUnconfirmed - tokenTTL - 5*time.Minute)
		f.wantVerify(token, unconfirmed)
	})
}

func TestAnOpenStreamOfAUserWhoHasLeftEnds(t *testing.T) {
	idp := startProvider(t, http.StatusUnauthorized)
	run(t, func(f *fixture) {
		token := f.tokenOfBo(idp)
		caller := f.caller(token)
		time.Sleep(tokenTTL + time.Second)
		_, _ = f.checker.Recheck(f.ctx, caller, filesURL) // This starts the check, and need not wait for it.
		time.Sleep(time.Second)
		synctest.Wait()
		_, err := f.checker.Recheck(f.ctx, caller, filesURL)
		f.wantReason(err, revoked)
		f.wantVerify(token, personalGone)
	})
}
