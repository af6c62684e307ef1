package merging_test

import (
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/usher-mcp/usher/e2e/live"
	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/testenv"
)

const (
	acknowledged     = "notifications/subscriptions/acknowledged"
	ofMySubscription = `"io.modelcontextprotocol/subscriptionId":"mine"`
)

func TestUpdatesReachOnlyWhoHasSubscribed(t *testing.T) {
	eachRevision(t, func(t *testing.T, revision string) {
		heralds := startHeralds(t)
		u := rig.Start(t, rig.Options{YAML: heraldsYAML("", heralds...)})
		u.AddUser("bob")
		alice := connectAudience(t, u, tokenForAll(t, u, rig.Admin), revision)
		bob := connectAudience(t, u, tokenForAll(t, u, "bob"), revision)
		for _, h := range heralds {
			plain := "note://" + h.name
			alice.subscribe(h.uri("a"))
			alice.subscribe(plain)
			bob.subscribe(h.uri("b"))
			alice.awaitAfter(func() { h.update("a") }, updated(h.uri("a")))
			alice.awaitAfter(func() { h.update(h.name) }, updated(plain))
			bob.awaitAfter(func() { h.update("b") }, updated(h.uri("b")))
			alice.wantNone("note://b")
			bob.wantNone("note://a")

			before := h.unsubscribes.Load()
			if err := alice.Unsubscribe(t.Context(), &mcp.UnsubscribeParams{URI: plain}); err != nil {
				t.Fatal(err)
			}
			rig.Eventually(t, "the member to be told", func() bool { return h.unsubscribes.Load() > before })
			alice.awaitAfter(func() { h.update("a") }, updated(h.uri("a")))
		}
	})
}

func TestSubscriptionsOutlastAMembersRestart(t *testing.T) {
	eachRevision(t, func(t *testing.T, revision string) {
		heralds := startHeralds(t)
		u := rig.Start(t, rig.Options{YAML: heraldsYAML("", heralds...)})
		a := connectAudience(t, u, tokenForAll(t, u, rig.Admin), revision)
		for _, h := range heralds {
			a.subscribe(h.uri("a"))
			a.awaitAfter(func() { h.update("a") }, updated(h.uri("a")))
			h.kill()
			h.start()
		}
		a.forget()
		for _, h := range heralds {
			a.awaitAfter(func() { h.update("a") }, updated(h.uri("a")))
		}
	})
}

func TestASubscriptionThatCannotBeIsRefused(t *testing.T) {
	t.Parallel()
	heralds := startHeralds(t)
	rules := `, allow: [{who: ["*"], tools: ["*"], resources: ["note://a", "note://refused", "note://x*"]}]`
	u := rig.Start(t, rig.Options{YAML: heraldsYAML(rules, heralds...)})
	c := connectPlainly(t, u, tokenForAll(t, u, rig.Admin))
	stream := c.get()
	subscribe := func(uri string) string { return c.send("resources/subscribe", rig.JSON{"uri": uri}).Body }
	for _, h := range heralds {
		wantParts(t, subscribe(h.uri("refused")), `"code":-32602`, "nobody may watch that")
		wantParts(t, subscribe(h.uri("b")), `"error"`)
		wantParts(t, subscribe(h.uri(strings.Repeat("x", 65<<10))), "at most 500 subscriptions")
		wantParts(t, subscribe(h.uri("a")), `"result":{}`)
		stream.awaitAfter(func() { h.update("a") }, h.uri("a"))
	}
	wantParts(t, subscribe("note://a"), "Several servers")
	wantParts(t, subscribe("note://nowhere"), `"error"`)
	wantParts(t, c.send("resources/unsubscribe", rig.JSON{"uri": heralds[0].uri("x")}).Body, `"result":{}`)
	stream.wantNone("subscriptionId")
	stream.wantNone(acknowledged)
}

func TestAListenGetsWhatItAsksForAndNoMore(t *testing.T) {
	t.Parallel()
	heralds := startHeralds(t)
	down := newHerald(t, "down", withSessions)
	all := []*herald{heralds[0], heralds[1], down}
	u := rig.Start(t, rig.Options{YAML: heraldsYAML("", all...)})
	token := tokenForAll(t, u, rig.Admin)
	stream := openRawStream(t, listenRequest(t, u, token, rig.JSON{
		"promptsListChanged": true,
		"toolsListChanged":   false,
		"taskIds":            []string{"nobody's"},
		"resourceSubscriptions": []string{
			all[0].uri("a"), all[1].uri("refused"), all[1].uri("a"), down.uri("a"), "note://nowhere",
		},
	}))
	rig.Eventually(t, "the acknowledgement", func() bool { return len(stream.all()) > 0 })
	first := stream.all()[0]
	wantParts(t, first, acknowledged, ofMySubscription, `"promptsListChanged":true`)
	if strings.Contains(first, "tools") || strings.Contains(first, "nowhere") || strings.Contains(first, "taskIds") {
		t.Errorf("the acknowledgement is %s", first)
	}

	down.start()
	for _, h := range all {
		wantParts(t, first, h.uri("a"))
		stream.awaitAfter(func() { h.update("a") }, `"uri":"`+h.uri("a"))
		h.addTool("second")
		h.addPrompt("second")
		stream.await(promptsChanged)
	}
	u.Reload(strings.Replace(heraldsYAML("", all...), "all:", "moved:", 1))
	stream.awaitEnd()
	heard := stream.all()
	wantParts(t, heard[len(heard)-1], `"id":"mine"`, `"resultType":"complete"`)
	stream.wantNone(toolsChanged)
	if stream.count(ofMySubscription) != len(heard) || stream.count(acknowledged) != 1 {
		t.Errorf("the stream has %q", heard)
	}
}

func TestAListenForNothingEndsAndABadOneIsRefused(t *testing.T) {
	t.Parallel()
	h := startHerald(t, "new", withoutSessions)
	u := rig.Start(t, rig.Options{YAML: heraldsYAML("", h)})
	token := tokenForAll(t, u, rig.Admin)
	stream := listenTo(t, u, token, "note://nowhere")
	stream.awaitEnd()
	wantParts(t, strings.Join(stream.all(), "\n"), `"notifications":{}`, `"resultType":"complete"`)

	var many []string
	for i := range 501 {
		many = append(many, h.uri(fmt.Sprint(i)))
	}
	for _, notifications := range []any{nil, rig.JSON{"resourceSubscriptions": many}} {
		reply, err := http.DefaultClient.Do(listenRequest(t, u, token, notifications))
		if err != nil {
			t.Fatal(err)
		}
		_ = reply.Body.Close()
		if reply.StatusCode != http.StatusBadRequest {
			t.Errorf("the status is %d for %.50v", reply.StatusCode, notifications)
		}
	}
}

func TestAnOwnersListensShareAnOlderMembersSession(t *testing.T) {
	t.Parallel()
	h := startHerald(t, "old", withSessions)
	u := rig.Start(t, rig.Options{YAML: heraldsYAML("", h)})
	token := tokenForAll(t, u, rig.Admin)
	one, other := listenTo(t, u, token, h.uri("a"), h.uri("b")), listenTo(t, u, token, h.uri("a"))
	one.awaitAfter(func() { h.update("b") }, `"uri":"`+h.uri("b"))
	one.awaitAfter(func() { h.update("a") }, `"uri":"`+h.uri("a"))
	h.awaitStreams(1)

	one.close()
	rig.Eventually(t, "the end of one subscription", func() bool { return h.unsubscribes.Load() == 1 })
	other.awaitAfter(func() { h.update("a") }, `"uri":"`+h.uri("a"))
	other.wantNone(h.uri("b"))
	other.close()
	h.awaitStreams(0)
	if h.subscribes.Load() != 2 || h.unsubscribes.Load() != 2 {
		t.Errorf("the member has had %d and %d requests", h.subscribes.Load(), h.unsubscribes.Load())
	}
}

func TestReplicasShareTheStreamsOfASession(t *testing.T) {
	t.Parallel()
	heralds := startHeralds(t)
	options := rig.Options{
		Database: testenv.Postgres(t).NewDatabase(t),
		Env:      []string{"USHER_MASTER_KEY=" + base64.StdEncoding.EncodeToString([]byte(rand.Text()+"123456"))},
		YAML:     heraldsYAML("", heralds...),
	}
	one := rig.Start(t, options)
	options.Args = []string{"--url", one.URL}
	other := rig.Start(t, options)
	token := tokenForAll(t, one, rig.Admin)
	wantUpdates := func(stream *rawStream) {
		t.Helper()
		for _, h := range heralds {
			stream.awaitAfter(func() { h.update("a") }, `"uri":"`+h.uri("a"))
		}
	}

	// The stream is on one replica, and the other opens the members' sessions.
	c := connectPlainly(t, one, token)
	first := c.get()
	for _, h := range heralds {
		c.at(other).send("resources/subscribe", rig.JSON{"uri": h.uri("a")}).Want(http.StatusOK)
	}
	wantUpdates(first)
	second := c.at(other).get()
	first.awaitEnd()
	second.await(toolsChanged)
	wantUpdates(second)
	c.end().Want(http.StatusNoContent)
	second.awaitEnd()

	// Each replica has a listen of one owner's, and the end of either leaves the other.
	uris := []string{heralds[0].uri("a"), heralds[1].uri("a")}
	first = listenTo(t, one, token, uris...)
	wantUpdates(first)
	second = listenTo(t, other, token, uris...)
	heralds[0].awaitStreams(2)
	wantUpdates(second)
	wantUpdates(first)
	second.close()
	heralds[0].awaitStreams(1)
	wantUpdates(first)
	first.close()
	heralds[0].awaitStreams(0)
}

func TestServerEverythingSendsUpdates(t *testing.T) {
	eachRevision(t, func(t *testing.T, revision string) {
		const document = "demo://resource/static/document/architecture.md"
		u := rig.Start(t, rig.Options{YAML: fmt.Sprintf(
			"servers: {pipe: {command: %s}, web: {backend: %q}, sse: {backend: %q}, all: {merge: [pipe, web, sse]}}",
			newCountedCommand(t, everythingScript, "stdio").YAML, live.Everything(t),
			live.Start(t, "everything-sse.js").Line()+"/sse")})
		a := connectAudience(t, u, tokenForAll(t, u, rig.Admin), revision)
		members := []string{"pipe", "web", "sse"}
		for _, member := range members {
			a.subscribe("usher://" + member + "/" + document)
			toggle := &mcp.CallToolParams{Name: member + "_toggle-subscriber-updates", Arguments: rig.JSON{}}
			wantParts(t, outcomeOf(a.CallTool(t.Context(), toggle)), "Started")
		}
		for _, member := range members {
			a.await(updated("usher://" + member + "/" + document))
		}
	})
}
