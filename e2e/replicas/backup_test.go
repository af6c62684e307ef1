package replicas

import (
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/testenv"
)

func moveAndBack(t *testing.T, pg *testenv.PG) {
	u := rig.Start(t, rig.Options{})
	client, browser := u.Register(t, nil), u.Browser(t)
	tokens := client.Exchange(browser.Approve(client.AuthorizeURL(nil), rig.Admin).Code(), nil).Tokens()
	u.Env = []string{"USHER_MASTER_KEY_FILE=" + filepath.Join(u.Data, "master.key")}
	for _, database := range []string{pg.NewDatabase(t), filepath.Join(t.TempDir(), "back.db")} {
		backup := command(t, u, "backup", "-")
		u.Database = database
		u.RunInput(backup, "restore", "-").OK()
		u.Restart()
		wantRefusal(t, u.RunInput(backup, "restore", "-"), "never overwrites")

		rig.Ping(t, u.MCP, tokens.Access).Want(200)
		tokens = client.Refresh(tokens.Refresh, nil).Tokens()
		if !browser.Open(u.Register(t, nil).AuthorizeURL(nil)).IsConsent() {
			t.Error("the browser was signed out")
		}
	}
	client.Login(nil)
	if events := command(t, u, "audit"); strings.Count(events, "restore of") != 2 {
		t.Errorf("the audit log lacks a restore:\n%s", events)
	}
}

func TestBackupAndRestoreRefuse(t *testing.T) {
	t.Parallel()
	u, fresh, dir := rig.Start(t, rig.Options{}), rig.New(t, rig.Options{}), t.TempDir()
	file := filepath.Join(dir, "usher.backup")
	wantRefusal(t, fresh.Run("backup", file), "no database to back up")
	if out := command(t, u, "backup", file); !strings.Contains(out, "master.key") {
		t.Errorf("nothing is said of the master key: %s", out)
	}
	wantRefusal(t, u.Run("backup", file), "never overwrites")
	info, err := os.Stat(file)
	check(t, err)
	if left, _ := os.ReadDir(dir); len(left) != 1 || info.Mode().Perm() != 0o600 && runtime.GOOS != "windows" {
		t.Errorf("the folder holds %v, and the backup's mode is %v", left, info.Mode())
	}
	if events := command(t, u, "audit"); !strings.Contains(events, "data_copied") {
		t.Errorf("the audit log lacks the backup:\n%s", events)
	}

	wantRefusal(t, u.Run("restore", file), "never overwrites")
	wantRefusal(t, fresh.Run("restore", file), "cannot read the master key")
	fresh.Env = []string{"USHER_MASTER_KEY=" + newMasterKey()}
	wantRefusal(t, fresh.Run("restore", file), "not the one that sealed")
	fresh.Env = []string{"USHER_MASTER_KEY_FILE=" + filepath.Join(u.Data, "master.key")}
	whole, err := os.ReadFile(file)
	check(t, err)
	wantRefusal(t, fresh.RunInput(string(whole[:len(whole)-1]), "restore", "-"), "cut short")
	if _, err := os.Stat(fresh.Data); err == nil {
		t.Error("a refusal made the data folder")
	}

	command(t, fresh, "restore", file)
	if want, got := keys(t, u, "list"), keys(t, fresh, "list"); len(got) != 1 || got[0] != want[0] {
		t.Errorf("restored the keys %v, want %v", got, want)
	}
}
