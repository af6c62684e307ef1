package sandbox

import (
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestHomeLastsAndTemporaryFolderDoesNot(t *testing.T) {
	begin(t)
	u := rig.Start(t, rig.Options{
		YAML: "servers:\n" + probeServer(t, "a", `sandbox: {}, env: {NOTES: "~/notes"}`) +
			probeServer(t, "b", "sandbox: {}"),
	})
	first, second := connect(t, u, rig.Admin, "a"), connect(t, u, rig.Admin, "a")
	first.can("shell", `echo kept >"$NOTES"`)
	equal(t, first.can("shell", "pwd"), first.home())
	connect(t, u, rig.Admin, "b").cannot("read", first.home()+"/notes")

	scratch, pid := second.can("shell", "mktemp"), first.can("pid", "")
	first.end()
	rig.Eventually(t, "the first process to end", func() bool { return !exists("/proc/" + pid) })
	second.can("read", scratch)
	second.end()
	rig.Eventually(t, "the temporary folder to go", func() bool { return !exists(scratch) })

	u.Restart()
	equal(t, connect(t, u, rig.Admin, "a").can("shell", "cat ~/notes"), "kept")
}

func TestDeletedUsersLoseTheirHomes(t *testing.T) {
	begin(t)
	u := rig.Start(t, rig.Options{YAML: "servers:\n" + probeServer(t, "a", "sandbox: {}")})
	u.AddUser("bob")
	bob, kept := connect(t, u, "bob", "a"), connect(t, u, rig.Admin, "a").home()
	home := bob.home()
	outside := write(t, t.TempDir()+"/file", "")
	check(t, os.Chmod(filepath.Dir(outside), 0o750))
	bob.can("shell", fmt.Sprintf("cd && mkdir -p a/b && ln -s %q a/b/out && chmod 0 a/b a", filepath.Dir(outside)))

	u.Run("user", "delete", "bob").OK()
	if exists(home) {
		t.Error("the home outlived its user")
	}
	if info, err := os.Stat(filepath.Dir(outside)); err != nil || info.Mode().Perm() != 0o750 || !exists(outside) {
		t.Error("the deletion followed a link out of the home")
	}
	if !exists(kept) {
		t.Error("another user's home is gone")
	}
	u.AddUser("bob")
	if connect(t, u, "bob", "a").home() == home {
		t.Error("a new user has the home of a deleted one")
	}
}

// A command with another data folder stands for another replica.
func TestHomesOfAccountsDeletedElsewhereAreSwept(t *testing.T) {
	begin(t)
	database := filepath.Join(t.TempDir(), "shared.db")
	u := rig.Start(t, rig.Options{Database: database, YAML: "servers:\n" + probeServer(t, "a", "sandbox: {}")})
	u.AddUser("bob")
	machineHome := func(name string) string {
		machine := u.AddClient(t, name, "--grant", "client_credentials", "--resource", u.URL+"/a/mcp")
		token := machine.Post("/oauth/token", url.Values{"grant_type": {"client_credentials"}}).Tokens().Access
		return connectWith(t, u.URL+"/a/mcp", token).home()
	}
	gone := []string{connect(t, u, "bob", "a").home(), machineHome("robot")}
	kept := []string{connect(t, u, rig.Admin, "a").home(), machineHome("other")}
	u.Stop()

	for _, what := range [][]string{{"user", "delete", "bob"}, {"client", "delete", "robot"}} {
		rig.Exec(t, nil, "", append(what, "--database", database)...).OK()
	}
	u.Restart()
	rig.Eventually(t, "the sweep", func() bool { return !exists(gone[0]) && !exists(gone[1]) })
	u.Stop() // waits for the sweep's end
	if !exists(kept[0]) || !exists(kept[1]) {
		t.Error("the sweep took the home of an account that exists")
	}
}

func TestStartOnAnotherDatabaseDeletesNoHome(t *testing.T) {
	begin(t)
	u := rig.Start(t, rig.Options{YAML: "servers:\n" + probeServer(t, "a", "sandbox: {}")})
	home := connect(t, u, rig.Admin, "a").home()

	u.Database = filepath.Join(t.TempDir(), "empty.db")
	u.Restart()
	// To see that a sweep has run, give it something to take. Its name sorts after every id.
	owners := filepath.Dir(filepath.Dir(filepath.Dir(connect(t, u, rig.Admin, "a").home())))
	stray := write(t, owners+"/user-zzzz/a/home/file", "")
	u.AddUser("bob")
	u.Run("user", "disable", "bob").OK()
	rig.Eventually(t, "a sweep", func() bool { return !exists(stray) })
	if !exists(home) {
		t.Error("the home is gone")
	}
}
