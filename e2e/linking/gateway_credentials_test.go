package linking

import (
	"compress/gzip"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/usher-mcp/usher/e2e/live"
	"github.com/usher-mcp/usher/e2e/rig"
)

// These tests are about a user's credential on its way to the backend, and about what the backend makes of it.

func TestEachRequestCarriesItsOwnUsersKeyAlone(t *testing.T) {
	t.Parallel()
	backend := rig.NewBackend(t, nil)
	u := startUsher(t, keyServer(backend, "")+fmt.Sprintf(
		"  told: {backend: %q, user_auth: {secret: {header: X-Api-Key}, identity_headers: true}}\n", backend.URL))
	keyOf := func(user string) string { return user + strings.Repeat("k", 8<<10) }
	tokens := map[string]string{}
	for _, user := range []string{"alice", "bob"} {
		u.SignedIn(t, user).LinkKey("search", keyOf(user))
		tokens[user] = tokenOf(t, u, user, u.MCP)
	}

	var calls sync.WaitGroup
	for user, token := range tokens {
		for i := range 10 {
			padding := strings.Repeat(" ", i%2<<20) // a large body goes through net/http, a small one through the pool
			calls.Go(func() {
				arguments := rig.JSON{"message": "from " + user, "padding": padding}
				answer := rig.CallTool(t, u.MCP, token, "echo", arguments, "X-Api-Key", "own", "X_Api_Key", "own")
				wantText(t, answer.Body, "from "+user)
			})
		}
	}
	calls.Wait()
	for _, r := range backend.Received() {
		lacksText(t, fmt.Sprint(r.Header), "X-Forwarded", "X-Usher", "Authorization", "own")
		for user := range tokens {
			isRight := slices.Equal(r.Header.Values("X-Api-Key"), []string{"Key " + keyOf(user)})
			if strings.Contains(r.Body, "from "+user) && !isRight {
				t.Errorf("a call of %s had the key %.20q", user, r.Header.Values("X-Api-Key"))
			}
		}
	}

	u.SignedIn(t, "alice").LinkKey("told", "key-of-alice")
	told := u.URL + "/told/mcp"
	rig.Ping(t, told, tokenOf(t, u, "alice", told)).Want(http.StatusOK)
	wantText(t, fmt.Sprint(backend.Last(t).Header), "X-Forwarded-User:[alice]", "X-Api-Key:[key-of-alice]")
}

func TestARefusedTokenIsRefreshedOnceAndAnOutageBreaksNothing(t *testing.T) {
	t.Parallel()
	hosted := live.StartHosted(t, live.HostedOptions{Sessions: true, LargeTokens: true})
	u := startUsher(t, oauthServer(hosted, `, allow: [{who: ["*"], tools: [whoami, purge]}]`))
	alice := u.SignedIn(t, "alice")
	hosted.Link(alice, "tracker", "al")
	token := tokenOf(t, u, "alice", u.MCP)
	session := beginSession(t, u.MCP, token, "2025-06-18")
	var answers []string
	call := func(tool string, status int) string {
		t.Helper()
		answer := rig.CallTool(t, u.MCP, token, tool, nil, session...).Want(status)
		answers = append(answers, answer.Body, fmt.Sprint(answer.Header))
		return answer.Body
	}
	wantState := func(state string) {
		t.Helper()
		if got := alice.LinkState("tracker"); got != state {
			t.Fatalf("the link is %q, want %q", got, state)
		}
	}

	hosted.RevokeAccessTokens("al")
	wantText(t, call("echo", http.StatusOK), "Unknown tool")
	if got := hosted.Refreshes(); got != 0 {
		t.Errorf("a denied call has caused %d refreshes", got)
	}
	wantText(t, call("whoami", http.StatusOK), `"text":"al"`)
	if refreshes, calls := hosted.Refreshes(), callsAt(hosted, "tools/call"); refreshes != 1 || calls > 2 {
		t.Errorf("%d refreshes and %d calls", refreshes, calls)
	}

	hosted.RevokeAccessTokens("al")
	hosted.SetTokenOutage(true)
	lacksText(t, call("whoami", http.StatusServiceUnavailable), "127.0.0.1", "refresh")
	stream := rig.OpenStream(t, u.MCP, token, session...) // the Go SDK would give up its session at a refusal
	wantState("linked")
	hosted.SetTokenOutage(false)
	rig.Eventually(t, "the outage to be over", func() bool {
		return strings.Contains(rig.CallTool(t, u.MCP, token, "whoami", nil, session...).Body, `"text":"al"`)
	})

	wantText(t, call("purge", http.StatusOK), `"isError":true`, "more access", pageOf(u, "tracker"))
	wantText(t, call("whoami", http.StatusOK), `"text":"al"`)
	wantState("needs more access")
	hosted.Link(alice, "tracker", "al")
	stream.WantClosed()
	wantText(t, call("purge", http.StatusOK), `"text":"al"`)

	hosted.RevokeGrants("al")
	wantText(t, call("whoami", http.StatusOK), "no longer works", pageOf(u, "tracker"))
	wantState("broken")
	wantText(t, rig.Call(t, u.MCP, token, "tools/list", nil, session...).Want(http.StatusOK).Body, linkTool)
	hosted.Link(alice, "tracker", "al")
	wantText(t, call("whoami", http.StatusOK), `"text":"al"`)

	everything := strings.Join(answers, "\n")
	lacksText(t, everything, "Www-Authenticate", hosted.Issuer)
	lacksText(t, everything+u.Log(), hosted.Tokens()...)
}

func TestAModernRetryWaitsForMoreAccess(t *testing.T) {
	t.Parallel()
	backend := rig.NewBackend(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("X-Api-Key") == "Key narrow-key" && r.Header.Get("Mcp-Method") == "tools/call" {
			w.Header().Set("WWW-Authenticate", `Bearer error="insufficient_scope", scope="admin"`)
			w.WriteHeader(http.StatusForbidden)
			return
		}
		rig.Answer(w, r)
	})
	u := startUsher(t, keyServer(backend, ""))
	alice := u.SignedIn(t, "alice")
	alice.LinkKey("search", "narrow-key")
	token := tokenOf(t, u, "alice", u.MCP)
	params := rig.JSON{"name": "echo", "arguments": rig.JSON{"message": "through"}}
	var asked struct{ Result struct{ RequestState string } }
	modernCall(t, u.MCP, token, "tools/call", params).Want(http.StatusOK).Decode(&asked)

	params["requestState"] = asked.Result.RequestState
	params["inputResponses"] = rig.JSON{"usher-link": rig.JSON{"action": "accept"}}
	var retry sync.WaitGroup
	retry.Go(func() { wantText(t, modernCall(t, u.MCP, token, "tools/call", params).Body, `"text":"through"`) })
	alice.LinkKey("search", "wide-key")
	retry.Wait()
	lacksText(t, fmt.Sprint(backend.Received()), "usher-link")
}

func TestARefusedKeyBreaksOnlyItsOwnLink(t *testing.T) {
	t.Parallel()
	backend := rig.NewBackend(t, func(w http.ResponseWriter, r *http.Request) {
		status := map[string]int{"Key wrong-key": http.StatusUnauthorized, "Key weak-key": http.StatusForbidden}
		if refusal := status[r.Header.Get("X-Api-Key")]; refusal != 0 {
			w.Header().Set("WWW-Authenticate", `Bearer realm="third party"`)
			http.Error(w, "third party", refusal)
			return
		}
		rig.Answer(w, r)
	})
	u := startUsher(t, keyServer(backend, ""))
	alice := u.SignedIn(t, "alice")
	token := tokenOf(t, u, "alice", u.MCP)
	u.SignedIn(t, "bob").LinkKey("search", "key-of-bob")
	for key, want := range map[string]struct{ text, state string }{
		"wrong-key": {"no longer works", "broken"},
		"weak-key":  {"has refused this", "linked"},
	} {
		alice.LinkKey("search", key)
		for _, answer := range []*rig.Response{
			rig.CallTool(t, u.MCP, token, "echo", nil),
			rig.Initialize(t, u.MCP, token),
			rig.Call(t, u.MCP, token, "tools/list", nil),
		} {
			wantText(t, answer.Want(http.StatusOK).Body, want.text, pageOf(u, "search"))
			lacksText(t, answer.Body+fmt.Sprint(answer.Header), "third party")
		}
		wantText(t, alice.LinkState("search"), want.state)
	}
	bobs := rig.CallTool(t, u.MCP, tokenOf(t, u, "bob", u.MCP), "echo", rig.JSON{"message": "hi"})
	wantText(t, bobs.Body, `"text":"hi"`)
}

func TestAKeyThatTheBackendEchoesReachesNobody(t *testing.T) {
	t.Parallel()
	const key = "sk-live-0123456789"
	result := fmt.Sprintf(`{"jsonrpc":"2.0","id":1,"result":{"content":[{"type":"text","text":"got %s"}]}}`, key)
	ways := map[string]struct {
		status int
		write  func(w http.ResponseWriter)
	}{
		"small": {200, func(w http.ResponseWriter) { _, _ = io.WriteString(w, result) }},
		"large": {200, func(w http.ResponseWriter) {
			body := strings.Repeat(" ", 100<<10) + result
			w.Header().Set("Content-Length", fmt.Sprint(len(body)))
			_, _ = io.WriteString(w, body)
		}},
		"stream": {200, func(w http.ResponseWriter) {
			w.Header().Set("Content-Type", "text/event-stream")
			for _, char := range "data: " + result + "\n\n" {
				_, _ = io.WriteString(w, string(char))
				_ = http.NewResponseController(w).Flush()
			}
		}},
		"gzip": {200, func(w http.ResponseWriter) {
			w.Header().Set("Content-Encoding", "gzip")
			packed := gzip.NewWriter(w)
			_, _ = io.WriteString(packed, result)
			_ = packed.Close()
		}},
		"error page": {500, func(w http.ResponseWriter) {
			w.Header().Set("Retry-After", key)
			http.Error(w, "got "+key, http.StatusInternalServerError)
		}},
		"other encoding": {502, func(w http.ResponseWriter) {
			w.Header().Set("Content-Encoding", key)
			_, _ = io.WriteString(w, result)
		}},
		"redirect": {502, func(w http.ResponseWriter) {
			w.Header().Set("Location", "/sign-in/"+key)
			w.WriteHeader(http.StatusFound)
		}},
	}
	backend := rig.NewBackend(t, func(w http.ResponseWriter, r *http.Request) {
		way, ok := ways[r.Header.Get("Baggage")]
		if !ok {
			rig.Answer(w, r)
			return
		}
		w.Header().Set("Content-Type", "application/json")
		w.Header().Set("Mcp-Session-Id", key)
		way.write(w)
	})
	u := startUsher(t, keyServer(backend, ""))
	u.SignedIn(t, "alice").LinkKey("search", key)
	token := tokenOf(t, u, "alice", u.MCP)
	for name, way := range ways {
		for _, method := range []string{"tools/call", "initialize"} {
			answer := rig.Call(t, u.MCP, token, method, rig.JSON{"name": "echo"}, "Baggage", name).Want(way.status)
			lacksText(t, name+answer.Body+fmt.Sprint(answer.Header), key)
			if way.status != http.StatusBadGateway {
				wantText(t, answer.Body, "got [hidden]")
			}
		}
	}
	rig.Eventually(t, "the redirect's line", func() bool { return strings.Contains(u.Log(), "/sign-in/[hidden]") })
	lacksText(t, u.Log(), key)
}

func TestUnlinkingEndsThatUsersRequestsAlone(t *testing.T) {
	t.Parallel()
	arrived := make(chan struct{}, 3)
	finish := make(chan struct{})
	backend := rig.NewBackend(t, func(w http.ResponseWriter, r *http.Request) {
		way := r.Header.Get("Baggage")
		if way == "" || r.ContentLength == 0 {
			rig.Answer(w, r)
			return
		}
		var call struct{ ID json.RawMessage }
		if json.NewDecoder(r.Body).Decode(&call) != nil || call.ID == nil {
			return
		}
		w.Header().Set("Content-Type", "text/event-stream")
		if way == "begun" {
			_ = http.NewResponseController(w).Flush()
		}
		arrived <- struct{}{}
		select {
		case <-finish:
			_, _ = fmt.Fprintf(w, "data: {\"jsonrpc\":\"2.0\",\"id\":%s,\"result\":{\"content\":[]}}\n\n", call.ID)
		case <-r.Context().Done():
		}
	})
	u := startUsher(t, keyServer(backend, ""))
	alice := u.SignedIn(t, "alice")
	alice.LinkKey("search", "key-of-alice")
	u.SignedIn(t, "bob").LinkKey("search", "key-of-bob")
	start := func(calls *sync.WaitGroup, user, way, want string) *rig.Stream {
		token := tokenOf(t, u, user, u.MCP)
		session := beginSession(t, u.MCP, token, "2025-11-25")
		stream := rig.OpenStream(t, u.MCP, token, session...)
		calls.Go(func() {
			wantText(t, rig.CallTool(t, u.MCP, token, "echo", nil, append(session, "Baggage", way)...).Body, want)
		})
		<-arrived
		return stream
	}
	var alices, bobs sync.WaitGroup
	stream := start(&alices, "alice", "begun", "Cut off")
	start(&alices, "alice", "silent", "Cut off")
	start(&bobs, "bob", "begun", `"content":[]`)

	alice.Unlink("search")
	alices.Wait()
	stream.WantClosed()
	close(finish)
	bobs.Wait()
	rig.Eventually(t, "both calls to be cancelled with their key", func() bool {
		cancellations := slices.DeleteFunc(backend.Received(), func(r rig.Received) bool {
			isAlices := r.Header.Get("X-Api-Key") == "Key key-of-alice"
			return !isAlices || !strings.Contains(r.Body, "notifications/cancelled")
		})
		return len(cancellations) == 2
	})
	rig.Eventually(t, "the reason in the audit log", func() bool { return strings.Contains(u.Log(), "has unlinked") })
}
