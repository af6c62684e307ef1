package issue

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/accesstoken"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/support/limit"
)

func TestTokenHasTheAudienceAndScopeThatAreAllowed(t *testing.T) {
	f := newFixture(t)
	for _, tt := range []struct {
		name           string
		user           string
		client         *store.Client
		granted, query string
		firstAsked     string
		exchange       bool
		want           string // "AUDIENCES: SCOPE", or an error code
	}{
		{name: "one server", granted: "files: read write", want: "files: read write"},
		{name: "two servers", granted: "files: read; wiki: write", want: "files wiki: files/read wiki/write"},
		{name: "one of two", granted: "files: read; wiki: write", query: "resource=@wiki", want: "wiki: write"},
		{name: "fewer scopes", granted: "files: mcp:tools", query: "scope=read", want: "files: read"},
		{name: "more scopes", granted: "files: read", query: "scope=read+write", want: oauth.InvalidScope},
		{
			name: "the scope that was first asked for", granted: "files: read",
			firstAsked: "write read", query: "scope=read+write", want: "files: read",
		},
		{
			name: "the same in an exchange", granted: "files: read", exchange: true,
			firstAsked: "write read", query: "scope=read+write", want: oauth.InvalidScope,
		},

		{name: "rules take a tool away", granted: "ruled: read write", want: "ruled: read"},
		{name: "rules take a server away", user: "bob", granted: "files: read; ruled: read", want: "files: read"},
		{name: "rules leave nothing", user: "bob", granted: "ruled: read", want: oauth.InvalidGrant},
		{
			name: "rules leave an exchange nothing", user: "bob", granted: "ruled: read",
			exchange: true, want: oauth.InvalidScope,
		},
		{name: "a server that guards itself is told the tools", granted: "guarded: mcp:tools", want: "guarded: read"},
		{name: "and shares no token", granted: "files: read; guarded: read", want: oauth.InvalidTarget},

		{
			name: "maximum scopes", client: operatorsClient("read", "files"),
			granted: "files: mcp:tools", want: "files: read",
		},
		{
			name: "a server has left the client's list", client: operatorsClient("", "wiki"),
			granted: "files: read; wiki: read", want: "wiki: read",
		},
		{
			name: "every server has left it", client: operatorsClient("", "wiki"),
			granted: "files: read", want: oauth.InvalidGrant,
		},
		{name: "the server has gone", granted: "gone: read", want: oauth.InvalidGrant},
		{name: "a disabled user", user: "dora", granted: "files: read", want: oauth.InvalidGrant},
		{name: "a deleted user", user: "nobody", granted: "files: read", want: oauth.InvalidGrant},
	} {
		req := newRequest(t, cmp.Or(tt.client, selfRegistered()), tt.query)
		req.IsExchange = tt.exchange
		grant := newGrant(cmp.Or(tt.user, "alice")+"-id", tt.granted)
		grant.Asked = oauth.ScopeFingerprint(tt.firstAsked)
		prepared, err := f.ForGrant(t.Context(), req, grant)
		var says string
		if err == nil {
			claims := f.claims(prepared.Response.AccessToken)
			says = strings.ReplaceAll(strings.Join(claims.Audience, " "), resourceOf(""), "") + ": " + claims.Scope
			if prepared.Response.Scope != claims.Scope {
				t.Errorf("%s: the response says %q, and the token %q", tt.name, prepared.Response.Scope, claims.Scope)
			}
		}
		if got := outcome(says, err); got != tt.want {
			t.Errorf("%s: got %q (%v), want %q", tt.name, got, err, tt.want)
		}
	}
}

func TestTokenFormatAndClaimsFollowItsServers(t *testing.T) {
	f := newFixture(t)
	for _, tt := range []struct {
		granted           string
		opaque, namesUser bool
	}{
		{granted: "files: read"},
		{granted: "opaque: read", opaque: true},
		{granted: "files: read; opaque: read", opaque: true},
		{granted: "guarded: read", namesUser: true},
	} {
		grant := newGrant("alice-id", tt.granted)
		prepared, err := f.ForGrant(t.Context(), newRequest(t, selfRegistered(), ""), grant)
		check(t, err)
		token := prepared.Response.AccessToken
		if opaque := strings.HasPrefix(token, oauth.OpaquePrefix); opaque != tt.opaque {
			t.Errorf("%s: opaque is %v", tt.granted, opaque)
		}
		c := f.claims(token)
		got := fmt.Sprintln(c.Issuer, c.Subject, c.ClientID, c.GrantID, c.Type)
		if want := fmt.Sprintln(issuerURL, "alice-id", "app", grant.ID, accesstoken.Type); got != want {
			t.Errorf("%s: the token says %s", tt.granted, got)
		}
		wantUser := "  false []\n"
		if tt.namesUser {
			wantUser = "alice alice@example.com true [eng]\n"
		}
		if got := fmt.Sprintln(c.Name, c.Email, c.EmailVerified, c.Groups); got != wantUser {
			t.Errorf("%s: of its user the token says %q", tt.granted, got)
		}
	}
}

func TestIdentityScopesAreKeptApartFromTheAudiences(t *testing.T) {
	f := newFixture(t)
	for query, want := range map[string]string{
		"":                          "openid email",
		"scope=read+openid":         "openid",
		"scope=read+openid+profile": "openid",
		"scope=read+email":          "",
		"scope=read":                "",
	} {
		grant := newGrant("alice-id", "files: read")
		grant.IdentityScopes = []string{"openid", "email"}
		prepared, err := f.ForGrant(t.Context(), newRequest(t, selfRegistered(), query), grant)
		check(t, err)
		claims := f.claims(prepared.Response.AccessToken)
		inResponse := prepared.Response.Scope
		if claims.IdentityScopes != want || claims.Scope != "read" || inResponse != strings.TrimSpace(want+" read") {
			t.Errorf("%q: got %q and %q, and in the response %q",
				query, claims.IdentityScopes, claims.Scope, inResponse)
		}
	}
}

func TestAccessTokenLifetimeAndItsCaps(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t)
		for _, tt := range []struct {
			name                string
			own, notAfter, want time.Duration
		}{
			{name: "the setting", want: time.Hour},
			{name: "the client's shorter one", own: time.Minute, want: time.Minute},
			{name: "the client's longer one", own: 2 * time.Hour, want: 2 * time.Hour},
			{name: "an earlier end", notAfter: 10 * time.Minute, want: 10 * time.Minute},
			{name: "a later end", notAfter: day, want: time.Hour},
		} {
			client := selfRegistered()
			client.Lifetimes.Access = tt.own
			var notAfter time.Time
			if tt.notAfter != 0 {
				notAfter = time.Now().Add(tt.notAfter)
			}
			grant := newGrant("alice-id", "files: read")
			prepared, err := f.ForGrantUntil(t.Context(), newRequest(t, client, ""), grant, notAfter)
			check(t, err)
			inToken := time.Until(f.claims(prepared.Response.AccessToken).Expiry.Time())
			inResponse := time.Duration(prepared.Response.ExpiresIn) * time.Second
			if inToken != tt.want || inResponse != tt.want {
				t.Errorf("%s: the token lasts %v, the response says %v, want %v", tt.name, inToken, inResponse, tt.want)
			}
		}
	})
}

func TestRenewalSetsTheRefreshTokenAndTheGrantsTimes(t *testing.T) {
	f := newFixture(t)
	synctest.Test(t, func(t *testing.T) {
		for _, tt := range []struct {
			name                       string
			turnedOff, clientLacksIt   bool
			own                        store.Lifetimes
			age, expiresIn             time.Duration
			wantRefresh, wantExpiresIn time.Duration // wantRefresh is zero for no refresh token
		}{
			{name: "a new grant", wantRefresh: 30 * day, wantExpiresIn: 30*day + time.Hour},
			{name: "near the maximum age", age: 89 * day, wantRefresh: day, wantExpiresIn: day + time.Hour},
			{
				name: "the client's lifetimes", own: store.Lifetimes{Access: time.Minute, RefreshIdle: day},
				wantRefresh: day, wantExpiresIn: day + time.Minute,
			},
			{name: "the end never moves back", expiresIn: 60 * day, wantRefresh: 30 * day, wantExpiresIn: 60 * day},
			{name: "refresh is turned off", turnedOff: true, wantExpiresIn: time.Hour},
			{name: "the client lacks the grant type", clientLacksIt: true, wantExpiresIn: time.Hour},
		} {
			f.Resolver.Servers.Config().Tokens.Refresh = !tt.turnedOff
			client := selfRegistered()
			client.Lifetimes = tt.own
			if tt.clientLacksIt {
				client.GrantTypes = []string{oauth.GrantCode}
			}
			grant := newGrant("alice-id", "files: read")
			grant.CreatedAt = time.Now().Add(-tt.age)
			grant.ExpiresAt = time.Now().Add(tt.expiresIn)

			token, row := f.Renew(grant, client)
			if got := time.Until(grant.ExpiresAt); got != tt.wantExpiresIn || !grant.UsedAt.Equal(time.Now()) {
				t.Errorf("%s: the grant ends in %v, and was used at %v", tt.name, got, grant.UsedAt)
			}
			if tt.wantRefresh == 0 {
				if token != "" || row != nil {
					t.Errorf("%s: there is a refresh token", tt.name)
				}
				continue
			}
			if got := time.Until(grant.RefreshUntil); got != tt.wantRefresh {
				t.Errorf("%s: the refresh token lasts %v, want %v", tt.name, got, tt.wantRefresh)
			}
			if row.Hash != oauth.Hash(token) || row.GrantID != grant.ID || !strings.HasPrefix(token, row.ID) {
				t.Errorf("%s: the row %+v is not the token's", tt.name, row)
			}
		}
	})
}

func TestRefreshTokenEndsByTheLifetimesInForce(t *testing.T) {
	f := newFixture(t)
	for _, tt := range []struct {
		name      string
		wait      time.Duration
		shortened store.Lifetimes
		want      bool
	}{
		{name: "in time", wait: 30*day - time.Second, want: true},
		{name: "idle for too long", wait: 30 * day},
		{name: "the idle time was shortened", wait: day, shortened: store.Lifetimes{RefreshIdle: day}},
		{name: "the maximum age was shortened", wait: day, shortened: store.Lifetimes{RefreshMax: day}},
		{name: "the idle time was lengthened", wait: 30 * day, shortened: store.Lifetimes{RefreshIdle: 60 * day}},
	} {
		synctest.Test(t, func(t *testing.T) {
			client := selfRegistered()
			grant := newGrant("alice-id", "files: read")
			f.Renew(grant, client)
			client.Lifetimes = tt.shortened
			time.Sleep(tt.wait)
			if got := Refreshable(f.Tokens(), grant, client); got != tt.want {
				t.Errorf("%s: got %v", tt.name, got)
			}
		})
	}
}

func TestRefreshTokenIsFoundOnlyWithItsSecret(t *testing.T) {
	f := newFixture(t)
	grant := newGrant("alice-id", "files: read")
	token, row := f.Renew(grant, selfRegistered())
	code := &store.Code{Hash: "code", UserID: "alice-id", ClientID: "app", ExpiresAt: time.Now().Add(time.Hour)}
	check(t, f.Store.AddCode(t.Context(), code))
	check(t, f.Store.RedeemCode(t.Context(), code.Hash, grant, row))

	_, found, err := FindRefreshToken(t.Context(), f.Store, token)
	if err != nil || found.ID != grant.ID {
		t.Errorf("got %v, %v", found, err)
	}
	for _, wrong := range []string{"", row.ID, row.ID + oauth.NewSecret(), token + "x"} {
		if _, _, err := FindRefreshToken(t.Context(), f.Store, wrong); !errors.Is(err, store.ErrNotFound) {
			t.Errorf("%q: got %v", wrong, err)
		}
	}
}

func TestIDTokenSaysWhatItsScopesAllow(t *testing.T) {
	f := newFixture(t)
	alice, err := f.Store.User(t.Context(), "alice-id")
	check(t, err)
	for scopes, want := range map[string]string{
		"openid":         "",
		"openid profile": "name=Alice A. preferred_username=alice",
		"openid email":   "email=alice@example.com email_verified=true",
		"openid groups":  "groups=[eng]",
	} {
		code := &store.Code{Nonce: "n"}
		code.IdentityScopes = strings.Fields(scopes)
		code.SignedIn = time.Unix(1000, 0)
		signed, err := f.IDToken(t.Context(), selfRegistered(), alice, code)
		check(t, err)
		token, err := accesstoken.ParseJWT(signed)
		check(t, err)
		public, err := f.Keys.Public(t.Context())
		check(t, err)
		var claims map[string]any
		check(t, token.Claims(public, &claims))

		lifetime := claims["exp"].(float64) - claims["iat"].(float64)
		got := fmt.Sprintln(token.Headers[0].Algorithm, claims["type"], claims["iss"], claims["sub"], claims["aud"],
			claims["nonce"], claims["auth_time"], lifetime)
		if got != "RS256 id https://usher.test alice-id app n 1000 3600\n" {
			t.Errorf("%s: the token says %s", scopes, got)
		}
		var profile []string
		for _, name := range []string{"name", "preferred_username", "email", "email_verified", "groups"} {
			if value, ok := claims[name]; ok {
				profile = append(profile, fmt.Sprint(name, "=", value))
			}
		}
		if got := strings.Join(profile, " "); got != want {
			t.Errorf("%s: got %q, want %q", scopes, got, want)
		}
		if _, err := f.Grants.Claims(t.Context(), signed); err == nil {
			t.Errorf("%s: the ID token passes for an access token", scopes)
		}
	}
}

func TestTokenWithoutAStoredGrantLeavesOnlyOnceItsEventIsStored(t *testing.T) {
	f := newFixture(t)
	req := newRequest(t, selfRegistered(), "grant_type="+oauth.GrantDevice)
	grant := newGrant("alice-id", "files: read")
	prepared, err := f.ForGrant(t.Context(), req, grant)
	check(t, err)
	want := []audit.Event{{
		Type:   audit.TokenIssued,
		User:   "alice",
		Client: "app",
		Server: resourceOf("files"),
		Grant:  grant.ID,
		Detail: "device_code",
	}}
	_, err = f.Deliver(t.Context(), prepared, "")
	if err != nil || !slices.Equal(f.confirmed, want) || len(f.recorded) > 0 {
		t.Errorf("confirmed %v and recorded %v, %v", f.confirmed, f.recorded, err)
	}

	outage := errors.New("the disk is full")
	f.AuditDurably = func(context.Context, audit.Event) error { return outage }
	if response, err := f.Deliver(t.Context(), prepared, ""); response != nil || !errors.Is(err, outage) {
		t.Errorf("during an outage: got %v, %v", response, err)
	}

	prepared.Stored = true
	response, err := f.Deliver(t.Context(), prepared, "refresh")
	if err != nil || response.RefreshToken != "refresh" || len(f.recorded) != 1 {
		t.Errorf("with a stored grant: got %v, %v, and recorded %v", response, err, f.recorded)
	}
}

func TestMachineTokenIsTheClientsOwn(t *testing.T) {
	f := newFixture(t)
	for _, tt := range []struct{ maxScopes, query, want string }{
		{"", "resource=@files", "client:app mcp:tools"},
		{"", "resource=@files&scope=openid+read", "client:app read"},
		{"read", "resource=@files", "client:app read"},
		{"", "resource=@ruled", oauth.InvalidScope},
		{"", "resource=@wiki", oauth.InvalidTarget},
	} {
		req := newRequest(t, operatorsClient(tt.maxScopes, "files", "ruled"), tt.query)
		prepared, err := f.ForMachine(t.Context(), req)
		var says string
		if err == nil {
			says = f.claims(prepared.Response.AccessToken).Subject + " " + prepared.Response.Scope
		}
		if got := outcome(says, err); got != tt.want {
			t.Errorf("%+v: got %q (%v)", tt, got, err)
		}
	}
}

func TestTokensAreLimitedForEachUser(t *testing.T) {
	f := newFixture(t)
	f.Limit = limit.New("token", 0.0001, 1, f.Audit)
	issueTo := func(userID string) error {
		_, err := f.ForGrant(t.Context(), newRequest(t, selfRegistered(), ""), newGrant(userID, "files: read"))
		return err
	}
	check(t, issueTo("alice-id"))
	if err := issueTo("alice-id"); err == nil || oauth.AsError(err).Status != http.StatusTooManyRequests {
		t.Errorf("past the limit: got %v", err)
	}
	check(t, issueTo("bob-id"))
}
