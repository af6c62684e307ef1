package merging_test

import (
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

const needsKey = "user_auth: {secret: {label: Key, header: X-Key}}"

func TestStreamsFollowAUsersLink(t *testing.T) {
	eachRevision(t, func(t *testing.T, revision string) {
		heralds := startHeralds(t)
		u := rig.Start(t, rig.Options{
			YAML: strings.ReplaceAll(heraldsYAML("", heralds...), "/mcp'", "/mcp', "+needsKey),
		})
		person := u.SignedIn(t, rig.Admin)
		a := connectAudience(t, u, tokenForAll(t, u, rig.Admin), revision)
		awaitTool := func(name string) {
			t.Helper()
			a.await(toolsChanged)
			rig.Eventually(t, name, func() bool { return strings.Contains(a.tools(), name) })
		}
		for _, h := range heralds {
			wantParts(t, a.tools(), h.name+"_usher_link_account")
			for round := range 2 {
				a.forget()
				person.LinkKey(h.name, fmt.Sprint("the-key-number-", round))
				awaitTool(h.name + "_first")
				if round == 0 {
					a.subscribe(h.uri("a"))
				}
				a.awaitAfter(func() { h.update("a") }, updated(h.uri("a")))
				a.awaitAfter(func() { h.addPrompt("more") }, promptsChanged)

				a.forget()
				person.Unlink(h.name)
				h.awaitStreams(0)
				awaitTool(h.name + "_usher_link_account")
			}
		}
	})
}

func TestALastGoodListCountsOnlyUnderItsLink(t *testing.T) {
	t.Parallel()
	var isDown atomic.Bool
	member := startLister(t, func(*http.Request, string) string {
		if isDown.Load() {
			return ""
		}
		return pageOfOne("tool", "")
	})
	u := rig.Start(t, rig.Options{YAML: fmt.Sprintf(
		"servers: {m: {backend: %q, %s}, all: {merge: [m]}}", member, needsKey)})
	person := u.SignedIn(t, rig.Admin)
	c := connectPlainly(t, u, tokenForAll(t, u, rig.Admin))
	person.LinkKey("m", "key-of-one-account")
	c.awaitTools("m_tool")
	isDown.Store(true)
	c.awaitTools("m_tool")

	person.Unlink("m")
	person.LinkKey("m", "key-of-another-account")
	c.awaitTools()
	person.Unlink("m")
	c.awaitTools("m_usher_link_account")
	person.LinkKey("m", "key-of-another-account")
	c.awaitTools()
}
