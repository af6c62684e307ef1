// Package linking tests the servers that are reached with each user's own account there.
package linking

import (
	"net/url"
	"strings"
	"testing"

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

// startUsher runs Usher with these settings and wideLimits, and with the users alice and bob.
func startUsher(t *testing.T, yaml string) *rig.Usher {
	t.Helper()
	u := rig.Start(t, rig.Options{YAML: wideLimits + yaml})
	u.AddUser("alice")
	u.AddUser("bob")
	return u
}

// tokenOf returns an access token of user for resource, from a client that registers anew. It links nothing.
func tokenOf(t *testing.T, u *rig.Usher, user, resource string) string {
	t.Helper()
	c := u.Register(t, nil)
	c.User = user
	return c.Login(url.Values{"resource": {resource}}).Access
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
			t.Errorf("%.100q is in %.1500s", part, text)
		}
	}
}
