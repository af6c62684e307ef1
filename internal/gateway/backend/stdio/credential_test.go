package stdio

import (
	"context"
	"errors"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/resource"
)

func startWithKeys(t *testing.T, maxProcesses int) *rig {
	c := configFor("script")
	c.CredentialEnv = "USERS_KEY"
	c.CredentialPrefix = "token "
	c.MaxProcesses = maxProcesses
	g := start(t, c)
	g.firstListingTime = 0
	return g
}

// keyHolder is a user with one link.
type keyHolder struct {
	*rig
	user, key string
	listing   listing
	withdrawn *atomic.Bool
}

func (g *rig) link(user, key string) keyHolder {
	return keyHolder{rig: g, user: user, key: key, withdrawn: new(atomic.Bool)}
}

func (h keyHolder) inListing() keyHolder {
	h.listing = make(chan struct{})
	return h
}

type keyedReply struct {
	status        int
	session, body string
}

func (h keyHolder) try(session, body string) (keyedReply, error) {
	reply, err := h.Send(h.t.Context(), &backend.Request{
		Caller:  &resource.Caller{Subject: h.user},
		Method:  http.MethodPost,
		Header:  newPost(h.t.Context(), "", session, body).Header,
		Body:    []byte(body),
		Listing: h.listing,
		Credential: &backend.Credential{
			Value:       h.key,
			LinkID:      "link of " + h.key,
			IsWithdrawn: func(context.Context) bool { return h.withdrawn.Load() },
		},
	})
	if err != nil {
		return keyedReply{}, err
	}
	defer reply.Body.Close()
	text, err := io.ReadAll(reply.Body)
	return keyedReply{reply.StatusCode, reply.Header.Get(mcpwire.HeaderSession), string(text)}, err
}

func (h keyHolder) ask(session, body string) keyedReply {
	h.t.Helper()
	reply, err := h.try(session, body)
	if err != nil {
		h.t.Fatal(err)
	}
	return reply
}

func (h keyHolder) wantOwnKey(session string) {
	h.t.Helper()
	env := h.ask(session, request("env", "")).body
	if !strings.Contains(env, "USERS_KEY=token "+h.key) || strings.Count(env, "key-of-") != 1 {
		h.t.Errorf("the process for %s has the variables %s", h.key, env)
	}
}

func TestEachProcessHasItsOwnUsersKey(t *testing.T) {
	g := startWithKeys(t, 8)
	alice, bob := g.link("alice", "key-of-alice"), g.link("bob", "key-of-bob")
	for _, h := range []keyHolder{alice, bob, alice.inListing(), bob.inListing()} {
		h.wantOwnKey("")
		h.wantOwnKey(h.ask("", initialize).session)
	}
	// A listing keeps only its latest process.
	eventually(t, "two processes for each user, and one for each listing", func() bool { return g.processes() == 6 })
}

func TestNoProcessStartsWithoutAKey(t *testing.T) {
	g := startWithKeys(t, 8)
	if _, err := g.list(nil, "", initialize); err == nil || g.processes() != 0 {
		t.Errorf("got %v, and %d processes", err, g.processes())
	}
}

func TestANewKeyNeverReachesAnOldProcess(t *testing.T) {
	g := startWithKeys(t, 8)
	// The old link is never said to be withdrawn, as on a replica that has yet to notice.
	old, renewed := g.link("alice", "key-of-old"), g.link("alice", "key-of-new")
	session := old.ask("", initialize).session
	old.ask("", request(mcpwire.MethodDiscover, "")) // its process could serve the next handshake

	for _, body := range []string{request("env", ""), notification("announce", "")} {
		if reply := renewed.ask(session, body); reply.status != http.StatusNotFound {
			t.Errorf("the old session answered %+v", reply)
		}
	}
	renewed.wantOwnKey(renewed.ask("", initialize).session)
	renewed.wantOwnKey("")
}

func TestIdleProcessesEndWhenTheirKeyIsWithdrawn(t *testing.T) {
	g := startWithKeys(t, 8)
	alice, bob := g.link("alice", "key-of-alice"), g.link("bob", "key-of-bob")
	bobsSession := bob.ask("", initialize).session
	alice.ask("", initialize)
	alice.wantOwnKey("")
	alice.inListing().wantOwnKey("")

	alice.withdrawn.Store(true)
	eventually(t, "the end of alice's processes", func() bool { return g.processes() == 1 })
	bob.wantOwnKey(bobsSession)
}

func TestUsersListingsRunSideBySideAndEachGivesWay(t *testing.T) {
	g := startWithKeys(t, 2)
	listings := []keyHolder{g.link("alice", "key-of-alice").inListing(), g.link("bob", "key-of-bob").inListing()}
	sessions := []string{listings[0].ask("", initialize).session, listings[1].ask("", initialize).session}
	if _, err := g.link("carol", "key-of-carol").inListing().try("", initialize); !errors.Is(err, backend.ErrBusy) {
		t.Errorf("a third listing got %v", err)
	}
	for i, h := range listings {
		h.wantOwnKey(sessions[i])
	}

	g.link("dave", "key-of-dave").wantOwnKey("")
	g.link("erin", "key-of-erin").wantOwnKey("")
	for i, h := range listings {
		if _, err := h.try(sessions[i], request("env", "")); !errors.Is(err, backend.ErrBusy) {
			t.Errorf("%s's listing got %v", h.user, err)
		}
	}
}

func TestTheLogLacksAKeyThatItsProcessPrints(t *testing.T) {
	g := startWithKeys(t, 8)
	g.link("alice", "key-of-alice").ask("", request("print key", ""))
	g.awaitLog("stderr has token [hidden]")
	g.awaitLog("stdout has token [hidden]")
	eventually(t, "both long lines", func() bool { return strings.Count(g.log(), "xxxtoken") == 2 })
	if strings.Contains(g.log(), "key-of") {
		t.Errorf("the log has a part of the key: %s", g.log())
	}
}

// What a process inherits steers it, so a user must not be able to choose its value.
func TestNoInheritedVariableCanTakeAKey(t *testing.T) {
	file := filepath.Join(t.TempDir(), "usher.yaml")
	for _, name := range slices.Concat(inheritedBasics, inheritedRegistries, inheritedWithoutSandbox) {
		text := "servers: {a: {command: [a], sandbox: {}, user_auth: {secret: {env: " + name + "}}}}"
		if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		_, err := config.Load(config.Overrides{File: file})
		if err == nil || !strings.Contains(err.Error(), "user_auth.secret.env") {
			t.Errorf("%s: got %v", name, err)
		}
	}
}
