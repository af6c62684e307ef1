package inprocess

import (
	"testing"
	"time"
)

// The tests of lifetimes count on this to land one second before a limit.
func TestTheClockMovesOnlyWhenTheTestMovesIt(t *testing.T) {
	Run(t, "", func(t *testing.T, u *Usher) {
		start := time.Now()
		client := u.Register()
		tokens := client.Login()
		u.Ping(tokens.Access).Want("200")
		u.RestartAfter(time.Minute)
		u.Ping(client.Refresh(tokens.Refresh).Tokens().Access).Want("200")
		if elapsed := time.Since(start); elapsed != time.Minute {
			t.Errorf("the clock has moved by %v", elapsed)
		}
	})
}
