package authserver_test

import (
	"testing"
	"time"

	"github.com/usher-mcp/usher/internal/testenv/inprocess"
)

func TestTheLimitOnDeviceRequestsRefills(t *testing.T) {
	t.Parallel()
	inprocess.Run(t, "rate_limits: {register: {rate: 0.1, burst: 2}}", func(t *testing.T, u *inprocess.Usher) {
		const path, limited = "/oauth/device/code", "429 temporarily_unavailable"
		client := u.Register() // A registration counts against the same limit.
		client.Post(path, nil).Want("200")
		if wait := client.Post(path, nil).Want(limited).Header.Get("Retry-After"); wait != "10" {
			t.Errorf("Retry-After is %q, want 10", wait)
		}

		time.Sleep(9 * time.Second)
		client.Post(path, nil).Want(limited)
		time.Sleep(2 * time.Second)
		client.Post(path, nil).Want("200")
		client.Post(path, nil).Want(limited)
	})
}

func TestTheLimitOnWrongPasswordsGivesOneMoreTryAMinute(t *testing.T) {
	t.Parallel()
	inprocess.Run(t, "rate_limits: {sign_in: {rate: 0.0167, burst: 2}}", func(_ *testing.T, u *inprocess.Usher) {
		page := u.Browser().Open("/account")
		page.SignInWith("wrong").Want("401")
		page.SignInWith("wrong").Want("401")
		page.SignIn().Want("429")

		u.RestartAfter(59 * time.Second) // This limit is kept in the database.
		page.SignIn().Want("429")
		time.Sleep(2 * time.Second)
		page.SignIn().Want("200")
	})
}
