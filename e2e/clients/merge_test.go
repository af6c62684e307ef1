package clients_test

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/mcpwire"
)

// The suite calls fixed names. All of them begin with test_, but for one tool that begins with json_.
const mergeOfTwo = `servers:
  test: {backend: %q}
  json:
    backend: %q
    allow: [{who: ["*"], tools: ["schema_*"]}]
  mcp: {path: /mcp, merge: [test, json]}
`

// mergeExceptions has, for each revision, the checks that do not pass through a merge, with the reason.
var mergeExceptions = map[string]map[string]string{
	"2025-11-25": {
		"server-sse-polling/server-sse-priming-event": "a merge gives a call's events no ids",
		"server-sse-polling/server-sse-retry-field":   "a merge resumes a member's stream itself, and ends none early",
		"server-sse-polling/incoming-sse-event": "the backend ends the call's stream with no event id, so its " +
			"result is lost; a direct client gets nothing, which the suite lets pass, and a merge sends a tool error",
	},
	"2026-07-28": {},
}

// mergeChecks is how many checks the suite makes, so that none is left out unnoticed. It makes one fewer than at
// the backend itself, server-sse-streams-functional, since a merge answers a list as JSON.
var mergeChecks = map[string]int{"2025-11-25": 83, "2026-07-28": 136}

func TestAMergePassesTheConformanceSuite(t *testing.T) {
	t.Parallel()
	program := buildBackend(t)
	for revision, stateless := range statelessIn {
		t.Run(revision, func(t *testing.T) {
			t.Parallel()
			first := withoutPrefix(t, startBackend(t, program, stateless), "test_")
			second := withoutPrefix(t, startBackend(t, program, stateless), "json_")
			u := rig.Start(t, rig.Options{YAML: fmt.Sprintf(mergeOfTwo, first, second)})
			endpoint := withToken(t, u, u.Register(t, nil).Login(url.Values{"resource": {u.MCP}}).Access)
			outcomes := runSuite(t, endpoint, revision, "--suite=all")

			for name, reason := range mergeExceptions[revision] {
				if got, ran := outcomes[name]; !ran || got.Status == "SUCCESS" {
					t.Errorf("%s is no exception any more (%s)", name, reason)
				}
			}
			for name, got := range outcomes {
				if mergeExceptions[revision][name] != "" {
					continue
				}
				got = retryIfHurried(t, endpoint, revision, name, got)
				if got.Status != "SUCCESS" {
					t.Errorf("%s: %s %s", name, got.Status, got.ErrorMessage)
				}
			}
			if len(outcomes) != mergeChecks[revision] {
				t.Errorf("the suite made %d checks, not %d", len(outcomes), mergeChecks[revision])
			}
		})
	}
}

// withoutPrefix returns an endpoint at which the backend's tools and prompts have lost a prefix.
// A merge puts it back.
func withoutPrefix(t *testing.T, backend, prefix string) string {
	target, err := url.Parse(strings.TrimSuffix(backend, "/mcp"))
	if err != nil {
		t.Fatal(err)
	}
	proxy := httptest.NewServer(&httputil.ReverseProxy{
		FlushInterval: -1,
		ErrorLog:      log.New(io.Discard, "", 0), // Usher hangs up on streams
		Rewrite: func(r *httputil.ProxyRequest) {
			r.SetURL(target)
			addPrefix(r.Out, prefix)
		},
		ModifyResponse: func(res *http.Response) error {
			res.Body = &prefixRemover{Closer: res.Body, lines: bufio.NewReader(res.Body), prefix: prefix}
			res.ContentLength = -1
			res.Header.Del("Content-Length")
			return nil
		},
	})
	t.Cleanup(func() {
		proxy.CloseClientConnections()
		proxy.Close()
	})
	return proxy.URL + "/mcp"
}

func addPrefix(r *http.Request, prefix string) {
	if r.Body == nil {
		return
	}
	body, _ := io.ReadAll(r.Body) // the backend refuses one that is cut
	for _, path := range []mcpwire.Path{{"params", "name"}, {"params", "ref", "name"}} {
		name := mcpwire.StringMember(body, path...)
		if name == "" || strings.HasPrefix(name, "__") { // so begin those that the suite has the backend add
			continue
		}
		body = mcpwire.Replace(body, mcpwire.Quote(prefix+name), path...)
		if r.Header.Get(mcpwire.HeaderName) == name {
			r.Header.Set(mcpwire.HeaderName, prefix+name)
		}
	}
	r.Body = io.NopCloser(bytes.NewReader(body))
	r.ContentLength = int64(len(body))
}

// prefixRemover is a reply in which names have lost a prefix.
type prefixRemover struct {
	io.Closer
	lines  *bufio.Reader
	prefix string
	ready  strings.Reader
}

func (r *prefixRemover) Read(p []byte) (int, error) {
	if r.ready.Len() == 0 {
		line, err := r.lines.ReadString('\n')
		if line == "" {
			return 0, err
		}
		r.ready.Reset(strings.ReplaceAll(line, `"name":"`+r.prefix, `"name":"`))
	}
	return r.ready.Read(p)
}
