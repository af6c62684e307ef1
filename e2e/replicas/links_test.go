package replicas

import (
	"compress/gzip"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/live"
	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/testenv"
)

// linkedCluster is two replicas in front of somebody else's server, where alice and bob have linked their accounts.
type linkedCluster struct {
	*cluster
	hosted *live.Hosted
	tokens map[string]string // Usher's, by user
}

const aliceKey = "key-of-alice-4f9d2c7e1b"

// The subtests run in order, on the same links.
func TestLinksOnTwoReplicas(t *testing.T) {
	t.Parallel()
	hosted := live.StartHosted(t, live.HostedOptions{LargeTokens: true})
	settings := fmt.Sprintf(`servers:
  tracker: {backend: %q, user_auth: {oauth: {}}}
  search: {backend: %q, user_auth: {secret: {header: X-Key}}}
`, hosted.URL, rig.NewBackend(t, nil).URL)
	c := &linkedCluster{cluster: startCluster(t, testenv.Postgres(t), settings), hosted: hosted}
	c.tokens = map[string]string{}
	for _, user := range []string{"alice", "bob"} {
		c.AddUser(user)
		hosted.Link(c.SignedIn(t, user), "tracker", user+"-there")
		client := c.Register(t, nil)
		client.User = user
		c.tokens[user] = client.Login(url.Values{"resource": {c.URL + "/tracker/mcp"}}).Access
	}
	c.SignedIn(t, "alice").LinkKey("search", aliceKey)

	t.Run("50RacingCallsRefreshOnce", func(t *testing.T) {
		for range 3 {
			c.race(t)
		}
	})
	t.Run("RotatedTokensSurviveACrash", func(t *testing.T) {
		for _, r := range c.replicas {
			r.Kill()
			r.Restart()
		}
		c.race(t)
	})
	t.Run("NoTokenOrKeyCanBeRead", c.nothingCanBeRead)
	t.Run("ABackupCarriesLinks", c.backupCarriesLinks)
	t.Run("DeletingAUserDeletesTheirLinks", c.linksGoWithTheirUser)
}

// race has the third party refuse both users' access tokens, and then makes 50 calls for each, on both replicas.
// The third party ends a grant whose refresh token it gets twice.
func (c *linkedCluster) race(t *testing.T) {
	t.Helper()
	users := []string{"alice", "bob"}
	for _, user := range users {
		c.hosted.RevokeAccessTokens(user + "-there")
	}
	before := c.hosted.Refreshes()
	replies := together(100, func(i int) *rig.Response {
		return rig.CallTool(t, c.replicas[i/2%2].URL+"/tracker/mcp", c.tokens[users[i%2]], "whoami", nil)
	})
	for i, reply := range replies {
		wantAccount(t, reply, users[i%2]+"-there")
	}
	if n := c.hosted.Refreshes() - before; n != len(users) {
		t.Errorf("there were %d refreshes for %d users", n, len(users))
	}
}

func wantAccount(t *testing.T, reply *rig.Response, account string) {
	t.Helper()
	if reply.Status != http.StatusOK || !strings.Contains(reply.Body, `"text":"`+account+`"`) {
		t.Fatalf("the call of %s got %d, %.300s", account, reply.Status, reply.Body)
	}
}

// rows returns every row of the database, as a backup holds them.
func (c *linkedCluster) rows(t *testing.T) string {
	t.Helper()
	unpacked, err := gzip.NewReader(strings.NewReader(command(t, c.Usher, "backup", "-")))
	check(t, err)
	rows, err := io.ReadAll(unpacked)
	check(t, err)
	return string(rows)
}

func (c *linkedCluster) nothingCanBeRead(t *testing.T) {
	admin := c.SignedIn(t, rig.Admin)
	places := map[string]string{
		"the database":      c.rows(t),
		"the first log":     c.replicas[0].Log(),
		"the second log":    c.replicas[1].Log(),
		"the audit log":     command(t, c.Usher, "audit", "--export", "jsonl"),
		"alice's account":   c.SignedIn(t, "alice").Account().Body,
		"the user's page":   admin.Open(c.URL + "/admin/users/show?name=alice").Want(200).Body,
		"the server's page": admin.Open(c.URL + "/admin/servers/show?name=tracker").Want(200).Body,
	}
	secrets := append(c.hosted.Tokens(), aliceKey)
	for place, text := range places {
		if !strings.Contains(text, "tracker") {
			t.Errorf("%s says nothing of the server", place)
		}
		for _, secret := range secrets {
			if strings.Contains(text, secret[:len(aliceKey)]) {
				t.Errorf("%s has %.10s…", place, secret)
			}
		}
	}
}

func (c *linkedCluster) backupCarriesLinks(t *testing.T) {
	options := c.replicas[0].Options
	options.Database = filepath.Join(t.TempDir(), "restored.db")
	restored := rig.New(t, options)
	restored.RunInput(command(t, c.Usher, "backup", "-"), "restore", "-").OK()
	restored.Restart()
	c.hosted.RevokeAccessTokens("bob-there")
	wantAccount(t, rig.CallTool(t, restored.URL+"/tracker/mcp", c.tokens["bob"], "whoami", nil), "bob-there")
}

// linkRow matches a row that begins with a user and a server, as those of links and of their tools do.
var linkRow = regexp.MustCompile(`"row":\["([^"]+)","(?:tracker|search)",`)

func (c *linkedCluster) linksGoWithTheirUser(t *testing.T) {
	usersWithLinks := func() int {
		users := map[string]bool{}
		for _, match := range linkRow.FindAllStringSubmatch(c.rows(t), -1) {
			users[match[1]] = true
		}
		return len(users)
	}
	before := usersWithLinks()
	command(t, c.Usher, "user", "delete", "alice")
	if after := usersWithLinks(); before != 2 || after != 1 {
		t.Errorf("%d users had links, and %d still have", before, after)
	}
}
