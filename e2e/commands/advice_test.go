package commands

import (
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestTheAdviceOfServerAddPutsAServerBehindTheGateway(t *testing.T) {
	t.Parallel()
	u := start(t, "", rig.Options{})
	advice := u.run("server", "add", newBackend(t).URL+"/mcp", "--name", "db").OK()
	want(t, advice, "usher-verification=", "behind the gateway", "`usher server remove db` and `usher reload`")

	u.write(regexp.MustCompile(`  servers:\n.*\n.*\n`).FindString(advice))
	u.run("server", "remove", "db").OK()
	u.run("reload").OK()
	want(t, u.run("status").OK(), `^db +up +2 `)

	for _, args := range [][]string{{"http://db.example/mcp?key=secret"}, {"db", "https://db.example/mcp"}} {
		r := u.run(append([]string{"server", "add"}, args...)...)
		wantFailure(t, r, "behind the gateway.*backend: URL.*usher reload")
		wantNo(t, r.Stderr, "secret")
	}
}

func TestBackupNamesTheKeyOnlyWhereItIs(t *testing.T) {
	t.Parallel()
	key, keyFile := newMasterKey(), filepath.Join(t.TempDir(), "credential")
	check(t, os.WriteFile(keyFile, []byte(key), 0o600))
	u := rig.Start(t, rig.Options{Env: []string{"USHER_MASTER_KEY=" + key}})
	wantPlace := func(u *rig.Usher, place string, env ...string) {
		t.Helper()
		said := rig.Exec(t, env, "", "backup", filepath.Join(t.TempDir(), "backup"), "--data", u.Data).OK()
		if !strings.Contains(said, "keep a copy of "+place) {
			t.Errorf("with %v: %s", env, said)
		}
	}
	const unknown = "the key that the server is started with"
	wantPlace(u, "USHER_MASTER_KEY\n", "USHER_MASTER_KEY="+key)
	wantPlace(u, keyFile, "USHER_MASTER_KEY_FILE="+keyFile)
	wantPlace(u, unknown, "USHER_MASTER_KEY="+newMasterKey())
	wantPlace(u, unknown)
	check(t, os.WriteFile(filepath.Join(u.Data, "master.key"), []byte(newMasterKey()), 0o600))
	wantPlace(u, unknown)

	plain := rig.Start(t, rig.Options{})
	wantPlace(plain, filepath.Join(plain.Data, "master.key"))
}

func TestASlowRestoreShowsItsProgress(t *testing.T) {
	t.Parallel()
	u := rig.Start(t, rig.Options{})
	backup := u.Run("backup", "-").OK()
	stderr, err := os.Create(filepath.Join(t.TempDir(), "stderr"))
	check(t, err)
	defer stderr.Close()
	cmd := exec.CommandContext(t.Context(), rig.Binary(t), "restore", "-", "--data", t.TempDir())
	cmd.Env = []string{"USHER_MASTER_KEY_FILE=" + filepath.Join(u.Data, "master.key")}
	cmd.Stderr = stderr
	stdin, err := cmd.StdinPipe()
	check(t, err)
	check(t, cmd.Start())

	_, err = io.WriteString(stdin, backup) // the restore goes on reading until the pipe is closed
	check(t, err)
	progress := regexp.MustCompile(`"msg":"unpacking the backup","rows":[1-9]`)
	rig.Eventually(t, "a line of progress", func() bool {
		log, err := os.ReadFile(stderr.Name())
		return err == nil && progress.Match(log)
	})
	check(t, stdin.Close())
	check(t, cmd.Wait())
}
