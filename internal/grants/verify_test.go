package grants

import (
	"errors"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/keys"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/accesstoken"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/resource"
	"github.com/usher-mcp/usher/internal/store"
)

func TestAChangeEndsATokenThatIsCached(t *testing.T) {
	for name, c := range map[string]struct {
		change func(*fixture)
		reason string
	}{
		"nothing":                    {func(*fixture) {}, valid},
		"just before its expiry":     {func(*fixture) { time.Sleep(tokenTTL - time.Millisecond) }, valid},
		"at its expiry":              {func(*fixture) { time.Sleep(tokenTTL) }, expired},
		"its grant is revoked":       {func(f *fixture) { f.revoke(store.GrantFilter{ID: "login"}) }, revoked},
		"other grants are revoked":   {func(f *fixture) { f.revoke(store.GrantFilter{ClientID: "bot"}) }, valid},
		"its user is deleted":        {func(f *fixture) { f.ok(f.store.DeleteUser(f.ctx, "ann-id")) }, revoked},
		"its client is deleted":      {func(f *fixture) { f.ok(f.store.DeleteClient(f.ctx, "app")) }, revoked},
		"its client is disabled":     {func(f *fixture) { f.disableClient("app") }, partyDisabled},
		"another client is disabled": {func(f *fixture) { f.disableClient("bot") }, valid},
		"its key is retired":         {func(f *fixture) { f.ok(f.ring.Rotate(f.ctx, 0)) }, valid},
		"its user is disabled": {
			func(f *fixture) { f.editAnn(func(u *store.User) { u.Disabled = true }) },
			partyDisabled,
		},
		"its client's document is withdrawn": {
			func(f *fixture) { f.editClient("app", func(c *store.Client) { c.Source = store.SourceDocument }) },
			"its client's metadata document has been withdrawn",
		},
		"its client loses the server": {
			func(f *fixture) { f.editClient("app", func(c *store.Client) { c.Resources = []string{wikiURL} }) },
			serverClosed,
		},
		"a reload removes its server": {
			func(f *fixture) { f.configure(func(cfg *config.Config) { delete(cfg.Servers, "files") }) },
			otherServer,
		},
	} {
		for format, issue := range tokenFormats {
			t.Run(name+"/"+format, func(t *testing.T) {
				run(t, func(f *fixture) {
					token := issue(f, claimsOf("login"))
					f.wantVerify(token, valid)
					c.change(f)
					f.wantVerify(token, c.reason)
					f.wantVerify(token, c.reason) // what the last call cached gives the same answer
				})
			})
		}
	}
}

func TestClaimsThatAreRefused(t *testing.T) {
	type claims = accesstoken.Claims
	for name, c := range map[string]struct {
		edit   func(*claims)
		reason string
	}{
		"another issuer":    {func(c *claims) { c.Issuer = "https://other.test" }, "it is from another issuer"},
		"another type":      {func(c *claims) { c.Type = "id" }, "it is not an access token"},
		"no expiry":         {func(c *claims) { c.Expiry = nil }, expired},
		"another audience":  {func(c *claims) { c.Audience = []string{wikiURL} }, otherServer},
		"no audience":       {func(c *claims) { c.Audience = nil }, otherServer},
		"an unknown grant":  {func(c *claims) { c.GrantID = "unknown" }, revoked},
		"no grant":          {func(c *claims) { c.GrantID = "" }, revoked},
		"an unknown client": {func(c *claims) { c.ClientID = "unknown" }, clientDisabled},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(f *fixture) {
				claims := claimsOf("login")
				c.edit(claims)
				f.wantVerify(f.sign(claims), c.reason)
				f.wantVerify(f.seal(claims), c.reason)
			})
		})
	}
}

func TestATokenThatWasNotIssuedHereIsRefused(t *testing.T) {
	run(t, func(f *fixture) {
		foreign := openFixture(f.T, f.path+".other")
		for token, reason := range map[string]string{
			"nonsense":                      "it is not a JWT with an accepted algorithm",
			oauth.OpaquePrefix + "nonsense": unsealable,
			foreign.sign(claimsOf("login")): badSignature,
			foreign.seal(claimsOf("login")): unsealable,
		} {
			f.wantVerify(token, reason)
			_, err := f.checker.Claims(f.ctx, token)
			f.wantReason(err, reason)
		}
	})
}

func TestATokenEndsWithItsKey(t *testing.T) {
	for name, end := range map[string]func(*fixture){
		"withdrawn": (*fixture).withdrawKeys,
		"retired and expired": func(f *fixture) {
			f.ok(f.ring.Rotate(f.ctx, 0))
			time.Sleep(2 * tokenTTL)
		},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(f *fixture) {
				signed, sealed := f.sign(claimsOf("login")), f.seal(claimsOf("login"))
				for _, token := range []string{signed, sealed} {
					f.wantVerify(token, valid)
					_, err := f.checker.Claims(f.ctx, token)
					f.ok(err)
				}
				end(f)
				for token, reason := range map[string]string{signed: badSignature, sealed: unsealable} {
					f.wantVerify(token, reason)
					_, err := f.checker.Claims(f.ctx, token)
					f.wantReason(err, reason)
				}
				f.wantVerify(f.sign(claimsOf("login")), valid)
			})
		})
	}
}

func TestAnExpiredGrantEndsItsTokens(t *testing.T) {
	run(t, func(f *fixture) {
		f.wantVerify(f.sign(claimsOf("login")), valid)
		time.Sleep(grantTTL - time.Second)
		f.wantVerify(f.sign(claimsOf("login")), valid)
		time.Sleep(time.Second)
		f.wantVerify(f.sign(claimsOf("login")), revoked)
	})
}

func TestATokenThatIsCachedForOneServerIsRefusedAtAnother(t *testing.T) {
	run(t, func(f *fixture) {
		token := f.sign(claimsOf("login"))
		f.wantVerify(token, valid)
		_, err := f.checker.Claims(f.ctx, token)
		f.ok(err)
		for _, resourceURL := range []string{wikiURL, filesURL + "/", ""} {
			_, err := f.checker.Verify(f.ctx, token, resourceURL)
			f.wantReason(err, otherServer)
		}
	})
}

func TestTheCallerJoinsTheTokenWithItsGrantUserAndClient(t *testing.T) {
	run(t, func(f *fixture) {
		f.addGrant("named", func(g *store.Grant) { g.App = "app:1" })
		f.editClient("app", func(c *store.Client) { c.MaxScopes = []string{policy.ReadTools} })
		claims := claimsOf("named")
		claims.Audience = []string{filesURL, wikiURL}
		claims.Scope = "files/read files/write wiki/edit"
		claims.Bound.Key = "thumbprint"
		infos, err := keys.List(f.ctx, f.store)
		f.ok(err)
		want := &resource.Caller{
			Who:       policy.Who{User: "ann", Groups: []string{"eng"}},
			Subject:   "ann-id",
			Name:      "ann",
			ClientID:  "app",
			App:       "app:1",
			Scopes:    []string{"read", "write"},
			MaxScopes: []string{policy.ReadTools},
			GrantID:   "named",
			DPoPKey:   "thumbprint",
			Expires:   claims.Expiry.Time(),
			SignedBy:  infos[0].ID,
			GrantEnds: time.Now().Add(grantTTL).UTC(),
		}
		for format, issue := range tokenFormats {
			if got := f.caller(issue(f, claims)); !reflect.DeepEqual(got, want) {
				f.Errorf("%s: got %+v, want %+v", format, got, want)
			}
		}
	})
}

// The gateway keeps one signed assertion for each *Caller.
func TestTheCallerIsReplacedOnlyWhenItsAssertionMustBe(t *testing.T) {
	for name, c := range map[string]struct {
		change   func(*fixture)
		replaced bool
	}{
		"nothing":        {func(*fixture) {}, false},
		"another client": {func(f *fixture) { f.disableClient("bot") }, false},
		"its groups":     {func(f *fixture) { f.editAnn(func(u *store.User) { u.Groups = nil }) }, true},
		"the keys":       {func(f *fixture) { f.ok(f.ring.Rotate(f.ctx, time.Minute)) }, true},
		"a reload":       {func(f *fixture) { f.configure(func(*config.Config) {}) }, true},
		"its maximum scopes": {
			func(f *fixture) { f.editClient("app", func(c *store.Client) { c.MaxScopes = []string{"read"} }) },
			true,
		},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(f *fixture) {
				token := f.sign(claimsOf("login"))
				before := f.caller(token)
				c.change(f)
				if replaced := f.caller(token) != before; replaced != c.replaced {
					f.Errorf("replaced is %v, want %v", replaced, c.replaced)
				}
			})
		})
	}
}

func TestTheDefaultAudienceServesOnlyTheGrantsOwnClient(t *testing.T) {
	for name, c := range map[string]struct {
		byDefault bool
		clientID  string
		reason    string
	}{
		"by default":        {true, "app", valid},
		"not by default":    {false, "app", serverClosed},
		"after an exchange": {true, "bot", serverClosed},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(f *fixture) {
				f.editClient(c.clientID, func(c *store.Client) { c.Resources = nil })
				f.addGrant("default", func(g *store.Grant) { g.ByDefault = c.byDefault })
				claims := claimsOf("default")
				claims.ClientID = c.clientID
				f.wantVerify(f.sign(claims), c.reason)
			})
		})
	}
}

func TestAnExchangedTokenHasTheLimitsOfItsOwnClient(t *testing.T) {
	run(t, func(f *fixture) {
		f.addGrant("named", func(g *store.Grant) { g.App = "app:1" })
		f.editClient("bot", func(c *store.Client) { c.MaxScopes = []string{"read"} })
		claims := claimsOf("named")
		claims.ClientID = "bot"
		token := f.sign(claims)
		caller := f.caller(token)
		if caller.App != "" || !slices.Equal(caller.MaxScopes, []string{"read"}) {
			f.Errorf("the caller is %+v", caller)
		}
		f.disableClient("bot")
		f.wantVerify(token, clientDisabled)
	})
}

func TestAnotherProcessSeesARevocationAfterRevisionMaxAge(t *testing.T) {
	run(t, func(f *fixture) {
		token := f.sign(claimsOf("login"))
		replica := f.replica()
		replica.wantVerify(token, valid)
		f.revoke(store.GrantFilter{ID: "login"})
		f.wantVerify(token, revoked)

		time.Sleep(store.RevisionMaxAge - time.Nanosecond)
		replica.wantVerify(token, valid)
		time.Sleep(time.Nanosecond)
		replica.wantVerify(token, revoked)
	})
}

func TestRecheckTellsExpiryFromRevocation(t *testing.T) {
	revoke := func(f *fixture) { f.revoke(store.GrantFilter{ID: "login"}) }
	for name, c := range map[string]struct {
		change func(*fixture)
		reason string // only expired is resource.ErrExpired
	}{
		"the token expires":    {func(*fixture) { time.Sleep(2 * tokenTTL) }, valid},
		"the grant expires":    {func(*fixture) { time.Sleep(grantTTL) }, expired},
		"the grant is revoked": {revoke, revoked},
		"the key is withdrawn": {(*fixture).withdrawKeys, "its key has been withdrawn"},
		"the grant is revoked after the token has expired": {
			func(f *fixture) {
				time.Sleep(2 * tokenTTL)
				revoke(f)
			},
			revoked,
		},
		"the key is retired and expires": {
			func(f *fixture) {
				f.ok(f.ring.Rotate(f.ctx, 0))
				time.Sleep(2 * tokenTTL)
			},
			expired,
		},
		"a reload removes the server": {
			func(f *fixture) { f.configure(func(cfg *config.Config) { delete(cfg.Servers, "files") }) },
			serverClosed,
		},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(f *fixture) {
				caller := f.caller(f.sign(claimsOf("login")))
				c.change(f)
				_, err := f.checker.Recheck(f.ctx, caller, filesURL)
				f.wantReason(err, c.reason)
				if errors.Is(err, resource.ErrExpired) != (c.reason == expired) {
					f.Errorf("got %#v", err)
				}
			})
		})
	}
}

func TestRecheckReturnsACopyWithTheCurrentUser(t *testing.T) {
	run(t, func(f *fixture) {
		before := f.caller(f.sign(claimsOf("login")))
		f.editAnn(func(u *store.User) { u.Name = "anne" })
		after, err := f.checker.Recheck(f.ctx, before, filesURL)
		f.ok(err)
		if before.Name != "ann" || after.Name != "anne" || after.User != "anne" {
			f.Errorf("before: %+v; after: %+v", before, after)
		}
	})
}

func TestAnOutageIsAnErrorButNoInvalidToken(t *testing.T) {
	run(t, func(f *fixture) {
		token := f.sign(claimsOf("login"))
		caller := f.caller(token)
		f.closeStore()
		errs := map[string]error{}
		_, errs["Verify"] = f.checker.Verify(f.ctx, token, filesURL)
		_, errs["Recheck"] = f.checker.Recheck(f.ctx, caller, filesURL)
		_, errs["Introspect"] = f.checker.Introspect(f.ctx, token)
		_, errs["ProviderToken"] = f.checker.ProviderToken(f.ctx, caller, filesURL, "corp")
		_, errs["Client"] = f.checker.Client(f.ctx, "app")
		for call, err := range errs {
			if err == nil || errors.Is(err, resource.ErrInvalidToken) {
				f.Errorf("%s: got %v", call, err)
			}
		}
		if f.checker.CachedClient(f.ctx, "app") != nil {
			f.Error("a cached client is trusted without the revision")
		}
	})
}

func TestACacheHitAllocatesNothing(t *testing.T) {
	run(t, func(f *fixture) {
		token := f.sign(claimsOf("login"))
		f.wantVerify(token, valid)
		allocations := testing.AllocsPerRun(1000, func() {
			_, _ = f.checker.Verify(f.ctx, token, filesURL)
			_, _ = f.checker.Client(f.ctx, "app")
		})
		if allocations > 0 {
			f.Errorf("%v allocations", allocations)
		}
	})
}
