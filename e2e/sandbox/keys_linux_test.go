package sandbox

import (
	"crypto/sha256"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

const takesKey = `user_auth: {secret: {env: USERS_KEY, prefix: "token "}}`

// wantKey checks the digest of the process's variable, since a reply would not show the key.
func (s *session) wantKey(key string) {
	s.t.Helper()
	digest := fmt.Sprintf("%x", sha256.Sum256([]byte("token "+key)))
	contains(s.t, s.can("shell", `printf %s "$USERS_KEY" | sha256sum`), digest)
}

// The same probe runs with and without a sandbox, which shows that it is the sandbox that refuses.
func TestAUsersKeyIsClosedToOtherUsersProcesses(t *testing.T) {
	begin(t)
	u := rig.Start(t, rig.Options{YAML: "servers:\n" +
		probeServer(t, "keyed", "sandbox: {}, "+takesKey) + probeServer(t, "open", "sandbox: false")})
	// The shell and the launcher must pass on every character as it is.
	keys := map[string]string{"alice": `~/key-of-alice "$HOME" \n<&>`, "bob": "key-of-bob"}
	sessions := map[string]*session{}
	for user, key := range keys {
		u.AddUser(user)
		u.SignedIn(t, user).LinkKey("keyed", key)
		sessions[user] = connect(t, u, user, "keyed")
		sessions[user].wantKey(key)
	}
	alice, bob, open := sessions["alice"], sessions["bob"], connect(t, u, "bob", "open")

	alicesProcess := "/proc/" + alice.can("pid", "")
	alice.can("write", alice.home()+"/notes")
	ushersProcess := fmt.Sprint("/proc/", u.PID())
	for _, path := range []string{
		alicesProcess + "/environ", alice.home() + "/notes", ushersProcess + "/environ", u.Data + "/master.key",
	} {
		open.can("open", path)
		bob.cannot("open", path)
	}
	bob.cannot("open", alicesProcess+"/mem")
	equal(t, open.can("shell", `echo "none$USERS_KEY"`), "none")

	arguments, err := os.ReadFile(alicesProcess + "/cmdline")
	check(t, err)
	if strings.Contains(string(arguments), "key-of-") {
		t.Errorf("the arguments have the key: %q", arguments)
	}
	// This folder has the database, the homes and the log.
	check(t, filepath.WalkDir(filepath.Dir(u.Data), func(path string, _ fs.DirEntry, _ error) error {
		text, _ := os.ReadFile(path) // a folder, or a file that has just gone, holds nothing
		if strings.Contains(string(text), "key-of-") {
			t.Errorf("%s has a key", path)
		}
		return nil
	}))
}

func TestAnIdleProcessEndsWhenItsKeyChangesOnAnotherReplica(t *testing.T) {
	begin(t)
	u := rig.Start(t, rig.Options{YAML: "servers:\n" + probeServer(t, "keyed", "sandbox: {}, "+takesKey)})
	replica := rig.New(t, u.Options)
	replica.Data = u.Data
	replica.Restart()
	u.AddUser("bob")
	u.SignedIn(t, "bob").LinkKey("keyed", "key-of-bob")
	bob := connect(t, u, "bob", "keyed")

	elsewhere := replica.SignedIn(t, rig.Admin)
	elsewhere.LinkKey("keyed", "first-key")
	admin := connect(t, u, rig.Admin, "keyed")
	admin.wantKey("first-key")
	process := "/proc/" + admin.can("pid", "")

	elsewhere.LinkKey("keyed", "second-key")
	rig.Eventually(t, "the end of the process with the first key", func() bool { return !exists(process) })
	admin.wantKey("second-key") // the client's session goes on, in a new process
	process = "/proc/" + admin.can("pid", "")

	elsewhere.Unlink("keyed")
	rig.Eventually(t, "the end of the process with the second key", func() bool { return !exists(process) })
	bob.wantKey("key-of-bob")
}
