package replicas

import (
	"compress/gzip"
	"io"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/testenv"
)

const factorRequired = "second_factor: everyone\n"

// afterPassword returns the page that follows the admin's password, in a new browser.
func afterPassword(t *testing.T, u *rig.Usher) *rig.Page {
	t.Helper()
	return u.Browser(t).Open(u.URL+"/account").SignIn(rig.Admin, rig.Password)
}

func TestSecondFactorAcrossReplicas(t *testing.T) {
	t.Parallel()
	c := startCluster(t, testenv.Postgres(t), factorRequired)
	app, shown := afterPassword(t, c.Usher).Enrol()
	recovery := rig.RecoveryCodes(shown.Text())

	// race sends code from n browsers at once, and returns their statuses in order.
	race := func(n int, code string) []int {
		var pages []*rig.Page
		for range n {
			pages = append(pages, afterPassword(t, c.Usher))
		}
		return slices.Sorted(slices.Values(together(n, func(i int) int { return pages[i].EnterCode(code).Status })))
	}
	// Two races of three stay below the throttle.
	for _, code := range []string{app.Code(), recovery[0]} {
		if got := race(3, code); !slices.Equal(got, []int{200, 401, 401}) {
			t.Errorf("one code in three browsers: %v", got)
		}
	}
	afterPassword(t, c.Usher).EnterCode(recovery[1]).Want(200)
	if got := race(8, "wrong"); !slices.Equal(got, []int{401, 401, 401, 401, 401, 429, 429, 429}) {
		t.Errorf("eight guesses at once: %v", got)
	}

	command(t, c.Usher, "user", "reset-second-factor", rig.Admin)
	afterPassword(t, c.Usher).Enrol()
}

func TestSecondFactorIsSealedAndOutlastsKeysAndABackup(t *testing.T) {
	t.Parallel()
	u := rig.Start(t, rig.Options{YAML: factorRequired})
	app, shown := afterPassword(t, u).Enrol()
	recovery := rig.RecoveryCodes(shown.Text())
	command(t, u, "keys", "rotate")
	command(t, u, "keys", "rotate-master")

	backup := command(t, u, "backup", "-")
	unpacked, err := gzip.NewReader(strings.NewReader(backup))
	check(t, err)
	rows, err := io.ReadAll(unpacked)
	check(t, err)
	for _, secret := range []string{app.Secret, recovery[0], strings.ReplaceAll(recovery[0], "-", "")} {
		if strings.Contains(string(rows), secret) {
			t.Errorf("the database holds %s", secret)
		}
	}

	u.Env = []string{"USHER_MASTER_KEY_FILE=" + filepath.Join(u.Data, "master.key")}
	u.Database = filepath.Join(t.TempDir(), "restored.db")
	u.RunInput(backup, "restore", "-").OK()
	u.Restart()
	afterPassword(t, u).EnterCode(app.Code()).Want(200)
	afterPassword(t, u).EnterCode(recovery[0]).Want(200)
}
