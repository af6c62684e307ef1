package identity

import (
	"errors"
	"net/http"
	"sync"
	"testing"
	"time"

	"github.com/usher-mcp/usher/internal/identity/provider"
	"github.com/usher-mcp/usher/internal/oauth"
)

func TestWhatACheckMakesOfTheProvidersAnswer(t *testing.T) {
	bob := jsonReply{http.StatusOK, `{"sub": "bob", "groups": ["staff"]}`}
	for name, row := range map[string]struct {
		lastConfirmed   time.Duration
		token, userinfo jsonReply
		refusal         string
		keptToken       string // Without one, the user is signed out too.
		confirmed       bool
	}{
		"still there":           {time.Hour, newTokens, annInStaff, "", "refresh2", true},
		"overdue, still there":  {2 * day, newTokens, annInStaff, "", "refresh2", true},
		"revoked":               {time.Hour, invalidGrant, annInStaff, "no longer accepts", "", false},
		"overdue and revoked":   {2 * day, invalidGrant, annInStaff, "no longer accepts", "", false},
		"left the group":        {time.Hour, newTokens, annInSales, "not allowed", "", false},
		"another user":          {time.Hour, newTokens, bob, "another user", "", false},
		"an outage":             {time.Hour, serverError, annInStaff, "", "refresh1", false},
		"an outage of userinfo": {time.Hour, newTokens, serverError, "", "refresh2", false},
		"overdue in an outage":  {2 * day, serverError, annInStaff, "not confirmed", "refresh1", false},
	} {
		t.Run(name, func(t *testing.T) {
			c := newCorp(t)
			tokens := tokensConfirmed(row.lastConfirmed)
			ann := c.signInAnn(tokens)
			c.answer(row.token, row.userinfo)
			wantRefusal(t, c.Check(t.Context(), ann), row.refusal)
			c.wantAnnSignedIn(row.keptToken != "")
			after := c.recordOf(ann)
			if confirmed := after.Confirmed.After(tokens.Confirmed); confirmed != row.confirmed {
				t.Errorf("the user is confirmed: %v", confirmed)
			}
			if after.Refresh != row.keptToken {
				t.Errorf("the refresh token is %q, want %q", after.Refresh, row.keptToken)
			}
		})
	}
}

func TestARefusedUserStaysRefusedWithoutAnotherQuestion(t *testing.T) {
	c := newCorp(t)
	ann := c.signInAnn(tokensConfirmed(0))
	c.answer(invalidGrant, annInStaff)
	wantRefusal(t, c.Check(t.Context(), ann), "no longer accepts")
	c.answer(newTokens, annInStaff)
	wantRefusal(t, c.Check(t.Context(), ann), "no longer vouches")
	c.wantRefreshes(1)
}

func TestAUserOfARemovedProviderIsSignedOut(t *testing.T) {
	c := newCorp(t)
	ann := c.signInAnn(tokensConfirmed(0))
	configure(t, c.Accounts, nil, time.Hour)
	wantRefusal(t, c.CheckNewLogin(t.Context(), ann), "no longer configured")
	c.wantAnnSignedIn(false)
}

func TestASignInDuringACheckOutranksItsRefusal(t *testing.T) {
	c := newCorp(t)
	ann := c.signInAnn(tokensConfirmed(0))
	c.duringRefresh = func() {
		_, err := c.SignIn(t.Context(), "corp", identityIn("ann", "staff"), &provider.Tokens{Refresh: "newer"})
		wantRefusal(t, err, "")
	}
	c.answer(invalidGrant, annInStaff)
	wantRefusal(t, c.Check(t.Context(), ann), "")
	c.wantAnnSignedIn(true)
	if got := c.recordOf(ann).Refresh; got != "newer" {
		t.Errorf("the refresh token is %q", got)
	}
}

func TestEveryoneWhoChecksAtOnceLearnsOfARefusal(t *testing.T) {
	c := newCorp(t)
	ann := c.signInAnn(tokensConfirmed(2 * day))
	c.answer(invalidGrant, annInStaff)
	var checks sync.WaitGroup
	for range 8 {
		checks.Go(func() { wantRefusal(t, c.Check(t.Context(), ann), "no longer") })
	}
	checks.Wait()
	c.wantRefreshes(1)
}

func TestASignInStandsInForOneCheck(t *testing.T) {
	c := newCorp(t)
	ann := c.signInAnn(tokensConfirmed(2 * day)) // So she is overdue from the start.
	c.answer(serverError, serverError)
	wantRefusal(t, c.CheckSession(t.Context(), ann), "")
	wantRefusal(t, c.CheckNewLogin(t.Context(), ann), "")
	c.wantRefreshes(0)
	wantRefusal(t, c.CheckSession(t.Context(), ann), "not confirmed")
	wantRefusal(t, c.CheckNewLogin(t.Context(), ann), "not confirmed")
}

func TestTokensNeedACheckAnHourAfterMaxUnconfirmedAtTheLatest(t *testing.T) {
	c := newCorp(t)
	tokens := tokensConfirmed(0)
	ann := c.signInAnn(tokens)
	for accessTTL, grace := range map[time.Duration]time.Duration{time.Minute: time.Minute, day: time.Hour} {
		configure(t, c.Accounts, c.providers().settings, accessTTL)
		next, err := c.NextCheck(t.Context(), ann)
		if want := tokens.Confirmed.Add(day + grace); err != nil || !next.Equal(want) {
			t.Errorf("with access_ttl %v: got %v and %v, want %v", accessTTL, next, err, want)
		}
	}
}

func TestWhichTokenIsForwarded(t *testing.T) {
	const almostExpired, expired = 20 * time.Second, -time.Second
	const ended, unavailable = "has run out", "unavailable"
	for name, row := range map[string]struct {
		lifeLeft     time.Duration
		refreshToken string
		reply        jsonReply
		want         string
		failure      string
	}{
		"fresh":                        {time.Hour, "refresh1", newTokens, "access1", ""},
		"almost expired":               {almostExpired, "refresh1", newTokens, "access2", ""},
		"almost expired, in an outage": {almostExpired, "refresh1", serverError, "access1", ""},
		"almost expired, and the last": {almostExpired, "", newTokens, "access1", ""},
		"almost expired, and revoked":  {almostExpired, "refresh1", invalidGrant, "", "no longer accepts"},
		"expired, in an outage":        {expired, "refresh1", serverError, "", unavailable},
		"expired, and the last":        {expired, "", newTokens, "", ended},
	} {
		t.Run(name, func(t *testing.T) {
			c := newCorp(t)
			tokens := tokensConfirmed(0)
			tokens.Refresh = row.refreshToken
			tokens.Expiry = time.Now().Add(row.lifeLeft)
			ann := c.signInAnn(tokens)
			c.answer(row.reply, annInStaff)

			foreseen := c.CheckAccessToken(t.Context(), ann.ID)
			if errors.Is(foreseen, provider.ErrRefused) != (row.failure == ended) {
				t.Errorf("CheckAccessToken gives %v", foreseen)
			}
			got, err := c.AccessToken(t.Context(), ann.ID)
			if got != row.want {
				t.Errorf("got the token %q, want %q", got, row.want)
			}
			if row.failure != unavailable {
				wantRefusal(t, err, row.failure)
			} else if err == nil || oauth.AsError(err).Status != http.StatusServiceUnavailable {
				t.Errorf("got %v, want a 503", err)
			}
		})
	}
}
