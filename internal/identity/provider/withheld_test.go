package provider

import (
	"strings"
	"testing"
)

func TestWhenGroupsMayHaveBeenWithheld(t *testing.T) {
	f := newFake(t, generic)
	for _, c := range []struct {
		asked, granted string
		inDoubt        bool
	}{
		{"openid email groups", "openid email groups", false},
		{"openid email groups offline_access", "openid groups", false},
		{"openid email", "", false},
		{"openid email groups", "openid email", true},
		{"openid email groups", "", true},
		{"openid profile", "openid", true},
		{"openid profile", "", true},
	} {
		if got := f.scopesInDoubt(strings.Fields(c.asked), strings.Fields(c.granted)); got != c.inDoubt {
			t.Errorf("asked for %q and granted %q: in doubt = %v", c.asked, c.granted, got)
		}
	}
}
