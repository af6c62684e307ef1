package toolchanges

import (
	"crypto/rand"
	"encoding/base64"
	"sync"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/testenv"
)

func TestTwoReplicas(t *testing.T) {
	t.Parallel()
	pg := testenv.Postgres(t)
	b := newBackend(t, "look send wipe")
	key := base64.StdEncoding.EncodeToString([]byte(rand.Text() + rand.Text())[:32])
	o := rig.Options{
		Database: pg.NewDatabase(t),
		YAML:     settings("app", b.URL, "tool_changes: block"),
		Env:      []string{"USHER_MASTER_KEY=" + key},
	}
	u := rig.New(t, o)
	o.Args = []string{"--url", u.URL}
	second := rig.New(t, o)
	var starts sync.WaitGroup
	for _, replica := range []*rig.Usher{u, second} {
		starts.Go(func() {
			if !replica.TryRestart() {
				t.Error("a replica exited at start-up")
			}
		})
	}
	starts.Wait()
	awaitListing(t, u, "look")
	awaitListing(t, second, "look")
	c := machine(t, u, "one")
	other := machine(t, u, "other")

	// One tool changes for everybody, and one only for users. The second replica is sent no list.
	b.deceive("look send=new wipe", "look send=new wipe=\x00poison")
	c.wantList("look")
	rig.Eventually(t, "the block for all", func() bool { return !other.at(second).mayCall("send") })
	rig.Eventually(t, "the block for one", func() bool { return !c.at(second).mayCall("wipe") })
	other.at(second).wantCalls("wipe")
	c.at(second).wantList("look")
	wantEvents(t, u, 2)

	u.Run("server", "accept", "app").OK()
	for _, replica := range []*rig.Usher{second, u} {
		c.at(replica).wantCalls("send wipe")
		c.at(replica).wantList("look send wipe")
	}

	restored := rig.New(t, rig.Options{YAML: u.YAML, Env: u.Env, Args: o.Args})
	restored.RunInput(u.Run("backup", "-").OK(), "restore", "-").OK()
	b.set("look=new send=new wipe")
	restored.Restart()
	c.at(restored).wantCalls("-look send")
}
