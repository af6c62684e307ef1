// Package replicas tests what spans processes: replicas on PostgreSQL, keys, backup and restore.
package replicas

import (
	"crypto/rand"
	"encoding/base64"
	"encoding/json"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/testenv"
)

func TestMain(m *testing.M) { rig.Main(m) }

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newMasterKey() string {
	return base64.StdEncoding.EncodeToString([]byte(rand.Text() + rand.Text())[:32])
}

// cluster is two replicas behind a balancer that sends each request to the one that did not get the last.
type cluster struct {
	*rig.Usher // the balancer's address, and operator commands; it has no process

	pg       *testenv.PG
	replicas [2]*rig.Usher
	turn     atomic.Int64
}

// The buckets that each process keeps are wide; sign_in is the one that they share.
const clusterSettings = `rate_limits:
  sign_in: {rate: 0.001, burst: 4}
  public: {rate: 10000, burst: 10000}
  register: {rate: 10000, burst: 10000}
  token: {rate: 10000, burst: 10000}
  mcp: {rate: 10000, burst: 10000}
  failures: {rate: 10000, burst: 10000}
`

// startCluster starts both replicas at once on an empty database. settings are added to clusterSettings.
func startCluster(t *testing.T, pg *testenv.PG, settings string) *cluster {
	o := rig.Options{
		Database: pg.NewDatabase(t),
		YAML:     clusterSettings + settings,
		Env:      []string{"USHER_MASTER_KEY=" + newMasterKey()},
	}
	c := &cluster{Usher: rig.New(t, o), pg: pg}
	o.Args = []string{"--url", c.URL}
	for i := range c.replicas {
		c.replicas[i] = rig.New(t, o)
	}
	for _, serving := range together(2, func(i int) bool { return c.replicas[i].TryRestart() }) {
		if !serving {
			t.Fatal("a replica exited at start-up")
		}
	}
	listener, err := net.Listen("tcp", strings.TrimPrefix(c.URL, "http://"))
	check(t, err)
	balancer := &httptest.Server{Listener: listener, Config: &http.Server{Handler: &httputil.ReverseProxy{
		Transport: &http.Transport{DisableKeepAlives: true},
		Rewrite: func(r *httputil.ProxyRequest) {
			rig.HoldBody(r)
			r.Out.URL.Scheme, r.Out.URL.Host = "http", strings.TrimPrefix(c.replicas[c.turn.Add(1)%2].URL, "http://")
		},
	}}}
	balancer.Start()
	t.Cleanup(balancer.Close)
	return c
}

// together makes n calls at once.
func together[T any](n int, call func(i int) T) []T {
	results, start := make([]T, n), make(chan struct{})
	var wg sync.WaitGroup
	for i := range results {
		wg.Go(func() {
			<-start
			results[i] = call(i)
		})
	}
	close(start)
	wg.Wait()
	return results
}

// wantBoth asks each replica once.
func (c *cluster) wantBoth(t *testing.T, token string, status int) {
	t.Helper()
	for _, r := range c.replicas {
		rig.Ping(t, r.MCP, token).Want(status)
	}
}

// command runs an operator command that must succeed.
func command(t *testing.T, u *rig.Usher, args ...string) string {
	t.Helper()
	res := u.Run(args...)
	if res.Code != 0 {
		t.Fatalf("usher %v: %s", args, res.Stderr)
	}
	return res.Stdout
}

func wantRefusal(t *testing.T, res rig.Result, says string) {
	t.Helper()
	if res.Code != 1 || !strings.Contains(res.Stderr, says) {
		t.Errorf("exit %d, %q; want a failure that says %q", res.Code, res.Stderr, says)
	}
}

type key struct{ ID, Algorithm, Signs, State string }

// keys runs a subcommand of usher keys, each of which ends by listing them.
func keys(t *testing.T, u *rig.Usher, args ...string) (listed []key) {
	t.Helper()
	check(t, json.Unmarshal(
		[]byte(command(t, u, slices.Concat([]string{"keys"}, args, []string{"--json"})...)), &listed,
	))
	return listed
}

func keyOf(t *testing.T, token string) string {
	t.Helper()
	header, _ := rig.DecodeJWT(t, token)
	id, _ := header["kid"].(string)
	return id
}

var openID = url.Values{"scope": {"openid mcp:tools"}}
