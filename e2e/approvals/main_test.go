// Package approvals tests the calls that wait for a person, and the ways in which a client is handed the link.
package approvals

import (
	"encoding/json"
	"fmt"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/live"
	"github.com/usher-mcp/usher/e2e/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// wideLimits keep the tests, which all come from one address, from meeting the rate limits.
const wideLimits = `rate_limits:
  public: {rate: 10000, burst: 10000}
  register: {rate: 10000, burst: 10000}
  token: {rate: 10000, burst: 10000}
  mcp: {rate: 10000, burst: 10000}
`

// addTeam adds the callers alice and eve, and bob, who approves.
func addTeam(u *rig.Usher) {
	u.AddUser("alice")
	u.AddUser("eve")
	u.AddUser("bob", "--group", "sre")
}

// tokenOf returns a token of user for a client with this name, which registers anew.
func tokenOf(t *testing.T, u *rig.Usher, user, clientName string, resource string) string {
	t.Helper()
	c := u.Register(t, rig.JSON{"client_name": clientName})
	c.User = user
	return c.Login(map[string][]string{"resource": {resource}, "scope": {"mcp:tools"}}).Access
}

func signIn(t *testing.T, u *rig.Usher, user string) *rig.Browser {
	t.Helper()
	b := u.Browser(t)
	b.Open(u.URL+"/account").SignIn(user, rig.Password).Want(http.StatusOK)
	return b
}

var linkPattern = regexp.MustCompile(`http://[^ "]+/account/approval\?id=\w+`)

// linkIn returns the link to an approval that text must hold.
func linkIn(t *testing.T, text string) string {
	t.Helper()
	link := linkPattern.FindString(text)
	if link == "" {
		t.Fatalf("no link in %.500s", text)
	}
	return link
}

func idOf(link string) string { return link[strings.LastIndex(link, "=")+1:] }

func decide(b *rig.Browser, link, decision string) *rig.Page {
	return b.Post(b.Open(link).Want(http.StatusOK).Form("decision").With("decision", decision))
}

func wantText(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing in %.1500s", part, text)
		}
	}
}

func lacksText(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if strings.Contains(text, part) {
			t.Errorf("%q is in %.1500s", part, text)
		}
	}
}

// runs returns the bodies of the tool calls that have reached b, and that hold marker.
func runs(b *rig.Backend, marker string) (bodies []string) {
	for _, r := range b.Received() {
		if strings.Contains(r.Body, `"tools/call"`) && strings.Contains(r.Body, marker) {
			bodies = append(bodies, r.Body)
		}
	}
	return bodies
}

func wantRuns(t *testing.T, b *rig.Backend, marker string, want int) {
	t.Helper()
	if got := runs(b, marker); len(got) != want {
		t.Fatalf("the backend got %d calls with %q, want %d: %q", len(got), marker, want, got)
	}
}

// send makes a call with params exactly as they are written. Later headers replace earlier ones.
func send(t *testing.T, endpoint, token, params string, headers ...string) *rig.Response {
	t.Helper()
	body := fmt.Sprintf(`{"jsonrpc":"2.0","id":1,"method":"tools/call","params":%s}`, params)
	usual := []string{
		"Authorization", "Bearer " + token,
		"Content-Type", "application/json",
		"Accept", "application/json, text/event-stream",
	}
	return rig.Do(t, http.MethodPost, endpoint, body, append(usual, headers...)...)
}

func echo(message string) string { return `{"name":"echo","arguments":{"message":"` + message + `"}}` }

// answer is what the TypeScript SDK has made of a reply.
type answer struct{ Kind, Text string }

// typeScript runs e2e/js/link-client.js.
func typeScript(t *testing.T, mode, endpoint, token string, times int, params string) (answers []answer) {
	t.Helper()
	line := live.Start(t, "link-client.js", mode, endpoint, token, strconv.Itoa(times), params).Line()
	check(t, json.Unmarshal([]byte(line), &answers))
	return answers
}
