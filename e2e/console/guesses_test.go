package console

import (
	"net/http"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestANewPasswordVoidsTheBudgetsOfKnownBrowsers(t *testing.T) {
	t.Parallel()
	u := rig.Start(t, rig.Options{YAML: "rate_limits: {sign_in: {rate: 0.0001, burst: 1}}"})
	try := func(b *rig.Browser, name, password string) *rig.Page {
		return b.Open(u.URL+"/login").SignIn(name, password)
	}
	// known adds a user, and returns a browser that has signed in as them. The budget of its address is spent.
	known := func(name string) *rig.Browser {
		u.AddUser(name)
		b := u.Browser(t)
		try(b, name, rig.Password).Want(http.StatusOK)
		try(u.Browser(t), name, "wrong").Want(http.StatusUnauthorized)
		try(b, name, rig.Password).Want(http.StatusOK)
		return b
	}
	browsers := map[string]*rig.Browser{"ann": known("ann"), "bob": known("bob"), "cy": known("cy")}
	const changed = "another long password"

	t.Run("set by the operator", func(t *testing.T) {
		b := browsers["ann"].In(t)
		u.RunInput(changed+"\n", "user", "passwd", "ann", "--password-stdin").OK()
		try(b, "ann", "guess").Want(http.StatusTooManyRequests)
	})
	t.Run("of a new user with the old name", func(t *testing.T) {
		b := browsers["bob"].In(t)
		u.Run("user", "delete", "bob").OK()
		u.AddUser("bob")
		try(b, "bob", "guess").Want(http.StatusTooManyRequests)
	})
	t.Run("but not that of the browser that changed it", func(t *testing.T) {
		b := browsers["cy"].In(t)
		form := b.Open(u.URL+"/account").Form("new_password").With("current_password", rig.Password)
		b.Post(form.With("new_password", changed).With("repeat_password", changed)).Want(http.StatusOK)
		try(b, "cy", changed).Want(http.StatusOK)
	})
}
