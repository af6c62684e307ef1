package credfile

import (
	"strings"
	"testing"
	"time"
)

func TestATokenIsFreshUntilNearItsEnd(t *testing.T) {
	lasting := func(lifetime, left time.Duration) *Login {
		expiry := time.Now().Add(left)
		return &Login{IssuedAt: expiry.Add(-lifetime), Expiry: expiry}
	}
	for _, c := range []struct {
		name  string
		login *Login
		want  bool
	}{
		{"no login", nil, false},
		{"no expiry", new(Login), true},
		{"more than a minute left", lasting(time.Hour, 90*time.Second), true},
		{"less than a minute left", lasting(time.Hour, 50*time.Second), false},
		{"more than a quarter of a short life left", lasting(time.Minute, 50*time.Second), true},
		{"less than a quarter of a short life left", lasting(time.Minute, 10*time.Second), false},
	} {
		if got := c.login.Fresh(); got != c.want {
			t.Errorf("%s: Fresh is %v", c.name, got)
		}
	}
}

func TestDecodeSaysWhyItRefusesAFile(t *testing.T) {
	for _, c := range []struct{ name, data, want string }{
		{"a newer format", `{"version":2}`, "newer Usher"},
		{"a newer format with other members", `{"version":2,"servers":[]}`, "newer Usher"},
		{"no version", `{}`, "damaged"},
		{"not JSON", `{`, "damaged"},
		{"a member of the wrong type", `{"version":1,"servers":[]}`, "damaged"},
		{"an unwritable time", `{"version":1,"servers":{"a":{"error_at":"2026-01-02T03:04:05+24:00"}}}`, "damaged"},
	} {
		if f, err := Decode([]byte(c.data)); f != nil || err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v, %v; want %q", c.name, f, err, c.want)
		}
	}
}
