// Package personaltokens tests personal tokens on the built binary.
package personaltokens

import (
	"encoding/json"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantText(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing in %.1500s", part, text)
		}
	}
}

// start runs Usher with these settings, and adds the user alice.
func start(t *testing.T, yaml string) *rig.Usher {
	t.Helper()
	u := rig.Start(t, rig.Options{YAML: yaml})
	u.AddUser("alice", "--group", "eng")
	return u
}

// serving returns the settings of one server, files, at /mcp. members are its other members.
func serving(backend, members string) string {
	return "servers:\n  files: {path: /mcp, backend: '" + backend + "', " + members + "}\n"
}

func reload(t *testing.T, u *rig.Usher, yaml string) {
	t.Helper()
	before := len(u.Log())
	u.Reload(yaml)
	rig.Eventually(t, "the reload", func() bool { return strings.Contains(u.Log()[before:], `"reloaded"`) })
}

// grant is the JSON of usher grant add, and of each row of usher grant list.
type grant struct {
	Token, ID, Name string
	Unused          bool
	ClientID        string    `json:"client_id"`
	UsedAt          time.Time `json:"used_at"`
	ExpiresAt       time.Time `json:"expires_at"`
}

// add runs usher grant add for alice on the server files, unless flags name others.
func add(t *testing.T, u *rig.Usher, flags ...string) (made grant) {
	t.Helper()
	check(t, json.Unmarshal([]byte(tryAdd(u, flags...).OK()), &made))
	return made
}

func tryAdd(u *rig.Usher, flags ...string) rig.Result {
	args := []string{"grant", "add", "--json", "--server", "files"}
	if !slices.Contains(flags, "--client") {
		args = append(args, "--user", "alice")
	}
	return u.Run(append(args, flags...)...)
}

func list(t *testing.T, u *rig.Usher) (grants []grant) {
	t.Helper()
	check(t, json.Unmarshal([]byte(u.Run("grant", "list", "--json").OK()), &grants))
	return grants
}

const formPath = "/account/tokens/new?server=files"

var tokenPattern = regexp.MustCompile(`usher_pat_[a-z0-9]{60}`)

// submit sends the form of page with a name, and returns the token.
func submit(t *testing.T, b *rig.Browser, page *rig.Page) string {
	t.Helper()
	shown := b.Post(page.Form("expires").With("name", "nightly job")).Want(http.StatusOK)
	return tokenPattern.FindString(shown.WantText("usher_pat_").Text())
}
