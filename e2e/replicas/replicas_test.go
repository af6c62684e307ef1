package replicas

import (
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/testenv"
)

// TestPostgres runs in order, since the balancer's turns and the database server are shared.
func TestPostgres(t *testing.T) {
	t.Parallel()
	c := startCluster(t, testenv.Postgres(t), "")
	t.Run("ConcurrentStartsAgree", c.startsAgree)
	t.Run("EveryStepOfALoginAlternates", c.loginAlternates)
	t.Run("OneOf50RedemptionsWins", c.oneRedemptionWins)
	t.Run("50RefreshesHaveOneSuccessor", c.refreshesHaveOneSuccessor)
	t.Run("ChangesReachBoth", func(t *testing.T) { c.changesReachBoth(t, "kept", func() {}) })
	t.Run("ChangesReachBothAfterConnectionsWereCut", func(t *testing.T) {
		c.changesReachBoth(t, "cut", func() { c.pg.Disconnect(t, c.Database) })
	})
	t.Run("ARestartOfTheDatabaseSignsNobodyOut", c.databaseRestarts)
	t.Run("GuessingLimitIsShared", c.guessesAreShared)
	t.Run("MasterKeyIsRotated", c.masterKeyIsRotated)
	t.Run("MoveFromSQLiteAndBack", func(t *testing.T) { moveAndBack(t, c.pg) })
	t.Run("AnEmptyDatabaseStaysEmpty", func(t *testing.T) { emptyDatabaseStaysEmpty(t, c.pg) })
	t.Run("KeywordsNamePostgres", func(t *testing.T) { keywordsNamePostgres(t, c.pg) })
}

func (c *cluster) startsAgree(t *testing.T) {
	if listed := keys(t, c.Usher, "list"); len(listed) != 1 {
		t.Errorf("the keys are %v", listed)
	}
	if users := command(t, c.Usher, "user", "list"); strings.Count(users, "\n") != 2 {
		t.Errorf("the users are\n%s", users)
	}
}

func (c *cluster) loginAlternates(t *testing.T) {
	for first := range int64(2) {
		c.turn.Store(first)
		client := c.Register(t, nil)
		tokens := client.Refresh(client.Login(nil).Refresh, nil).Tokens()
		rig.CallTool(t, c.MCP, tokens.Access, "echo", rig.JSON{"message": "hi"}).Want(200)
		client.Revoke(tokens.Refresh).Want(200)
	}
	for _, r := range c.replicas {
		for _, step := range []string{
			"client_registered", "sign_in", "consent_granted", "token_issued", "tool_call", "grant_revoked",
		} {
			r.WantEvent(t, rig.Event{Type: step})
		}
	}
}

func (c *cluster) oneRedemptionWins(t *testing.T) {
	client := c.Register(t, nil)
	code, won := client.Code(nil), 0
	for _, res := range together(50, func(int) *rig.Response { return client.Exchange(code, nil) }) {
		if res.Status == http.StatusOK {
			won++
		} else {
			res.WantError(400, "invalid_grant")
		}
	}
	if won != 1 {
		t.Errorf("%d redemptions succeeded", won)
	}
}

func (c *cluster) refreshesHaveOneSuccessor(t *testing.T) {
	client := c.Register(t, nil)
	old := client.Login(nil).Refresh
	replies := together(50, func(int) *rig.Response { return client.Refresh(old, nil) })
	successor := replies[0].Tokens().Refresh
	for _, res := range replies {
		if got := res.Tokens().Refresh; got != successor || got == old {
			t.Fatal("the refreshes did not all give one new token")
		}
	}
	c.wantBoth(t, client.Refresh(successor, nil).Tokens().Access, 200)
}

// changesReachBoth allows no second try: a replica must obey once the change is store.RevisionMaxAge old.
func (c *cluster) changesReachBoth(t *testing.T, name string, disturb func()) {
	if store.RevisionMaxAge > time.Second {
		t.Fatal("a change must reach every replica within 1 s")
	}
	c.AddUser(name)
	client := c.AddClient(t, name, "--redirect-uri", rig.Redirect, "--resource", c.MCP)
	client.User = name
	tokens := client.Login(nil)
	change := func(status int, args ...string) {
		t.Helper()
		disturb()
		command(t, c.Usher, args...)
		c.wantBoth(t, tokens.Access, status)
	}
	// This fills the caches, and the pools of connections.
	together(16, func(int) *rig.Response { return client.Refresh(tokens.Refresh, nil) })
	c.wantBoth(t, tokens.Access, 200)
	change(401, "user", "disable", name)
	change(200, "user", "enable", name)
	change(401, "client", "set", name, "--disabled")
	change(200, "client", "set", name, "--disabled=false")
	change(401, "keys", "withdraw", keyOf(t, tokens.Access))

	disturb()
	tokens = client.Refresh(tokens.Refresh, nil).Tokens()
	c.wantBoth(t, tokens.Access, 200)
	disturb()
	client.Revoke(tokens.Refresh).Want(200)
	time.Sleep(store.RevisionMaxAge)
	c.wantBoth(t, tokens.Access, 401)
}

func (c *cluster) databaseRestarts(t *testing.T) {
	client, browser := c.Register(t, nil), c.Browser(t)
	tokens := client.Exchange(browser.Approve(client.AuthorizeURL(nil), rig.Admin).Code(), nil).Tokens()
	access := tokens.Access

	var served, refused atomic.Int64
	var done atomic.Bool
	var traffic sync.WaitGroup
	stop := func() { done.Store(true); traffic.Wait() }
	defer stop()
	traffic.Go(func() {
		for end := time.Now().Add(5 * rig.Patience); !done.Load() &&
			time.Now().Before(end); time.Sleep(20 * time.Millisecond) {
			res := client.Refresh(tokens.Refresh, nil).Want(200, 503)
			if res.Status == http.StatusOK {
				tokens = res.Tokens()
				served.Add(1)
			} else {
				refused.Add(1)
			}
			rig.Ping(t, c.MCP, tokens.Access).Want(200, 503)
		}
	})
	rig.Eventually(t, "traffic", func() bool { return served.Load() > 2 })

	c.pg.Stop()
	defer c.pg.Start()
	time.Sleep(store.RevisionMaxAge)
	c.wantBoth(t, access, 503)
	for _, r := range c.replicas {
		rig.Get(t, r.URL+"/readyz").Want(503)
		rig.Get(t, r.URL+"/healthz").Want(200)
	}
	rig.Eventually(t, "a refused refresh", func() bool { return refused.Load() > 0 })

	c.pg.Start()
	before := served.Load()
	rig.Eventually(t, "traffic again", func() bool { return served.Load() > before+2 })
	stop()
	for _, r := range c.replicas {
		rig.Get(t, r.URL+"/readyz").Want(200)
	}
	c.wantBoth(t, access, 200)
	c.wantBoth(t, client.Refresh(tokens.Refresh, nil).Tokens().Access, 200)
	if !browser.Open(c.Register(t, nil).AuthorizeURL(nil)).IsConsent() {
		t.Error("the browser was signed out")
	}
}

func (c *cluster) guessesAreShared(t *testing.T) {
	c.AddUser("guessed")
	page := c.Browser(t).Open(c.Register(t, nil).AuthorizeURL(nil))
	try := func(replica int64, password string) *rig.Page {
		c.turn.Store(replica)
		return page.SignIn("guessed", password)
	}
	for i := range int64(4) { // the burst, of which each replica sees half
		if try(i, "not-the-password").Status == http.StatusTooManyRequests {
			t.Fatalf("guess %d was throttled", i+1)
		}
	}
	try(0, rig.Password).Want(429)
	try(1, rig.Password).Want(429)
}
