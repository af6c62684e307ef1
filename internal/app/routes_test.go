package app

import (
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"testing"
	"time"
)

var wildcard = regexp.MustCompile(`\{\w+\}`)

// pathOf returns a path that pattern matches.
func pathOf(pattern string) string {
	if pattern == "/" {
		return "/nothing"
	}
	return wildcard.ReplaceAllString(strings.TrimSuffix(pattern, "{$}"), "x")
}

func TestEveryRouteHasADeadlineAndALimit(t *testing.T) {
	const one = "{rate: 0.0001, burst: 1}"
	s := newSite(t, fmt.Sprintf("{public: %s, register: %[1]s, failures: %[1]s}", one))
	const junk = "grant_type=refresh_token&client_id=junk&client_secret=junk"
	kinds := map[string]struct {
		body    string
		headers []string
	}{
		"nothing":          {},
		"junk credentials": {junk, []string{"Authorization", "Bearer junk"}},
		"a foreign page": {junk, []string{
			"Authorization", "Bearer junk", "Origin", "null", "Access-Control-Request-Method", "POST",
		}},
	}
	paths := []string{"//untidy/../path", "/.well-known/oauth-authorization-server"}
	for _, pattern := range s.routes() {
		paths = append(paths, pathOf(pattern))
	}
	if len(paths) < 30 {
		t.Fatalf("the table has only %q", paths)
	}
	callers := 0
	for _, path := range paths {
		for _, method := range strings.Fields("GET HEAD POST PUT PATCH DELETE OPTIONS") {
			for kind, c := range kinds {
				callers++
				var w *reply
				for range 2 {
					r := newRequest(method, path, c.body, c.headers...)
					r.RemoteAddr = fmt.Sprintf("[2001:db8:%x::1]:1", callers)
					w = s.send(r)
					if !soon(w.writeBy) || c.body != "" && !soon(w.readBy) {
						t.Errorf("%s %s with %s: the deadlines are %v and %v", method, path, kind, w.readBy, w.writeBy)
					}
				}
				// A probe is answered from memory, for no more than a refusal would cost.
				isProbe := (path == "/healthz" || path == "/readyz") && (method == "GET" || method == "HEAD")
				if (w.Code == http.StatusTooManyRequests) == isProbe {
					t.Errorf("%s %s with %s: past the limit it gets %d", method, path, kind, w.Code)
				}
			}
		}
	}
}

func soon(deadline time.Time) bool { return !deadline.IsZero() && time.Until(deadline) <= time.Minute }

func TestLargeRequestsMeetTheLimitOnWork(t *testing.T) {
	const plenty = "{rate: 100000, burst: 100000}"
	s := newSite(t, fmt.Sprintf("{public: %s, register: %[1]s, failures: %[1]s}", plenty))
	large := strings.Repeat("x", 60<<10)
	for _, path := range []string{"/oauth/userinfo", "/oauth/token", "/login"} {
		limited := false
		for i := 0; i < 20_000 && !limited; i++ {
			limited = s.send(newRequest(http.MethodPost, path, large)).Code == http.StatusTooManyRequests
		}
		if !limited {
			t.Errorf("%s never refuses", path)
		}
		// A token can be large and good, so its size counts for nothing.
		usual := newRequest(http.MethodPost, path, large[:30<<10], "Authorization", "Bearer usher_"+large)
		if s.send(usual).Code == http.StatusTooManyRequests {
			t.Errorf("%s refuses a smaller form too", path)
		}
	}
	token := newRequest(http.MethodPost, "/mcp", "", "Authorization", "Bearer usher_"+large)
	if status := s.send(token).Code; status != http.StatusUnauthorized {
		t.Errorf("a large token gets %d at the gateway", status)
	}
}
