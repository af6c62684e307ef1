package authserver_test

import (
	"testing"
	"time"

	"github.com/usher-mcp/usher/internal/testenv/inprocess"
)

func TestAGrantCanBeRefreshedForNinetyDaysAndNoLonger(t *testing.T) {
	t.Parallel()
	inprocess.Run(t, "", func(_ *testing.T, u *inprocess.Usher) {
		end := time.Now().Add(90 * oneDay)
		client := u.Register()
		tokens := client.Login()
		for range 3 {
			u.RestartAfter(29 * oneDay)
			tokens = client.Refresh(tokens.Refresh).Tokens()
		}

		u.RestartAfter(time.Until(end) - time.Second)
		tokens = client.Refresh(tokens.Refresh).Tokens()
		time.Sleep(2 * time.Second)
		client.Refresh(tokens.Refresh).Want("400 invalid_grant")
		u.Ping(tokens.Access).Want("200") // The last access token keeps its whole hour.
	})
}

func TestASpentRefreshTokenYieldsItsSuccessorAndLaterRevokesTheGrant(t *testing.T) {
	t.Parallel()
	inprocess.Run(t, "", func(t *testing.T, u *inprocess.Usher) {
		client := u.Register()
		spent := client.Login().Refresh
		u.RestartAfter(time.Hour) // The grace counts from the first use, not from the issue.
		current := client.Refresh(spent).Tokens()

		u.RestartAfter(5*time.Minute - time.Second)
		if again := client.Refresh(spent).Tokens(); again.Refresh != current.Refresh {
			t.Error("within the grace, the spent token yields another successor")
		}
		u.Ping(current.Access).Want("200")

		time.Sleep(2 * time.Second)
		client.Refresh(spent).Want("400 invalid_grant")
		client.Refresh(current.Refresh).Want("400 invalid_grant")
		u.Ping(current.Access).Want("401 invalid_token")
	})
}
