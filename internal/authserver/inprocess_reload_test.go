package authserver_test

import (
	"testing"
	"time"

	"github.com/usher-mcp/usher/internal/testenv/inprocess"
)

// As in TestLifetimes, one thing is used a second before its limit and another a second after it.
func TestLifetimesFollowAReload(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		setting       string
		create        func(*inprocess.Usher) useFunc
		before, after string
	}{
		{"code_ttl", createCode, "200", "400 invalid_grant"},
		{"device_ttl", createDeviceCode, "400 authorization_pending", "400 expired_token"},
		{"access_ttl", createAccessToken, "active: true", "active: false"},
		{"refresh_idle_ttl", createRefreshToken, "200", "400 invalid_grant"},
		{"refresh_max_ttl", createRefreshToken, "200", "400 invalid_grant"},
		{"refresh_grace", createSpentRefreshToken, "200", "400 invalid_grant"},
	} {
		t.Run(c.setting, func(t *testing.T) {
			t.Parallel()
			inprocess.Run(t, "", func(t *testing.T, u *inprocess.Usher) {
				u.Reload("tokens: {" + c.setting + ": 10s}")
				useFirst := c.create(u)
				useSecond := c.create(u)
				time.Sleep(9 * time.Second)
				if got := useFirst(); got != c.before {
					t.Errorf("a second before the limit: got %q, want %q", got, c.before)
				}
				time.Sleep(2 * time.Second)
				if got := useSecond(); got != c.after {
					t.Errorf("a second after the limit: got %q, want %q", got, c.after)
				}
			})
		})
	}
}

func TestATokenKeepsItsKeyWhenItsLifetimeIsTakenBack(t *testing.T) {
	t.Parallel()
	const keys = "keys: {rotate_every: 2h}\n"
	inprocess.Run(t, keys, func(_ *testing.T, u *inprocess.Usher) {
		u.Reload(keys + "tokens: {access_ttl: 7d}")
		token := u.Register().Login().Access
		u.Reload(keys)

		u.RestartAfter(oneDay) // This start retires the key.
		u.RestartAfter(5 * oneDay)
		u.Ping(token).Want("200")
	})
}

func TestRateLimitsFollowAReload(t *testing.T) {
	t.Parallel()
	const off = "rate_limits: {enabled: false}"
	const tight = "rate_limits: {mcp: {rate: 0.001, burst: 2}, sign_in: {burst: 1}}\n"
	inprocess.Run(t, off, func(_ *testing.T, u *inprocess.Usher) {
		token := u.Register().Login().Access
		page := u.Browser().Open("/account")
		wantLimited := func() {
			u.Ping(token).Want("429 temporarily_unavailable")
			page.SignIn().Want("429")
		}

		u.Reload(tight)
		u.Ping(token).Want("200")
		u.Ping(token).Want("200")
		page.SignInWith("wrong").Want("401")
		wantLimited()

		u.Reload(tight + "tokens: {access_ttl: 5m}")
		wantLimited()

		u.Reload(off)
		u.Ping(token).Want("200")
		page.SignIn().Want("200")
	})
}
