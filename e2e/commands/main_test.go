// Package commands tests the commands that reach a running Usher, and what Usher writes to a terminal.
package commands

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"sync/atomic"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/usher-mcp/usher/e2e/rig"
)

// asServer is the argument with which the test binary is a stdio server.
const asServer = "as-server"

func TestMain(m *testing.M) {
	if len(os.Args) > 1 && os.Args[1] == asServer {
		_ = newServer().Run(context.Background(), &mcp.StdioTransport{})
		return
	}
	rig.Main(m)
}

// newServer has two tools, which answer with the id of its process.
func newServer() *mcp.Server {
	server := mcp.NewServer(&mcp.Implementation{Name: "test", Version: "1"}, nil)
	answer := func(context.Context, *mcp.CallToolRequest, struct{}) (*mcp.CallToolResult, any, error) {
		text := &mcp.TextContent{Text: fmt.Sprint("pid ", os.Getpid())}
		return &mcp.CallToolResult{Content: []mcp.Content{text}}, nil, nil
	}
	mcp.AddTool(server, &mcp.Tool{Name: "one"}, answer)
	mcp.AddTool(server, &mcp.Tool{Name: "two"}, answer)
	return server
}

// peer is a backend or a provider that a test can break.
type peer struct {
	URL          string
	fails, hangs atomic.Bool
}

func newPeer(t *testing.T, handler http.Handler) *peer {
	p := new(peer)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case p.hangs.Load():
			<-t.Context().Done()
		case p.fails.Load():
			http.Error(w, "broken", http.StatusServiceUnavailable)
		default:
			handler.ServeHTTP(w, r)
		}
	}))
	t.Cleanup(server.Close)
	p.URL = server.URL
	return p
}

func newBackend(t *testing.T) *peer {
	server := newServer()
	options := &mcp.StreamableHTTPOptions{Stateless: true}
	return newPeer(t, mcp.NewStreamableHTTPHandler(func(*http.Request) *mcp.Server { return server }, options))
}

func newProvider(t *testing.T) *peer {
	return newPeer(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		issuer := "http://" + r.Host
		_ = json.NewEncoder(w).Encode(rig.JSON{
			"issuer":                 issuer,
			"authorization_endpoint": issuer + "/authorize",
			"token_endpoint":         issuer + "/token",
			"jwks_uri":               issuer + "/keys",
		})
	}))
}

// installation is an Usher whose commands name the very file that it reads, as an operator's do.
type installation struct {
	*rig.Usher
	t    *testing.T
	file string
}

func start(t *testing.T, yaml string, o rig.Options) *installation {
	in := &installation{t: t, file: filepath.Join(t.TempDir(), "usher.yaml")}
	in.write(yaml)
	o.Args = append(o.Args, "--config", in.file)
	in.Usher = rig.Start(t, o)
	return in
}

func (in *installation) write(yaml string) { check(in.t, os.WriteFile(in.file, []byte(yaml), 0o600)) }

func (in *installation) run(args ...string) rig.Result {
	in.t.Helper()
	return in.Run(append(args, "--config", in.file)...)
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// want checks text against each pattern, in which ^ and $ match at every line.
func want(t testing.TB, text string, patterns ...string) {
	t.Helper()
	for _, pattern := range patterns {
		if !regexp.MustCompile("(?m)" + pattern).MatchString(text) {
			t.Errorf("no %s in:\n%s", pattern, text)
		}
	}
}

func wantNo(t testing.TB, text, pattern string) {
	t.Helper()
	if regexp.MustCompile("(?m)" + pattern).MatchString(text) {
		t.Errorf("there is %s in:\n%s", pattern, text)
	}
}

// wantFailure checks that a command failed with this error, and returns its standard output.
func wantFailure(t testing.TB, r rig.Result, pattern string) string {
	t.Helper()
	if r.Code != 1 {
		t.Errorf("the exit status is %d:\n%s", r.Code, r.Stdout)
	}
	want(t, r.Stderr, "^usher: .*"+pattern)
	return r.Stdout
}
