//go:build linux

package endurance

import (
	"database/sql"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"

	_ "github.com/jackc/pgx/v5/stdlib"
	_ "modernc.org/sqlite"

	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/testenv"
)

func TestMain(m *testing.M) { rig.Main(m) }

var soak = os.Getenv("USHER_SOAK") == "1"

func sized(short, long int) int {
	if soak {
		return long
	}
	return short
}

const (
	metricsToken = "metrics-token-for-tests"
	// crowd is how many requests meet a fault at once: enough that a leak stands out from what pools keep.
	crowd = 40
)

// site is a running Usher, a browser in which admin is signed in, and a public client.
type site struct {
	*rig.Usher
	t       *testing.T
	browser *rig.Browser
	client  *rig.Client
}

// prepare returns an Usher in front of backend, which may be nil. Call start next.
func prepare(t *testing.T, o rig.Options, backend http.HandlerFunc) *rig.Usher {
	o.Args = []string{rig.NewBackend(t, backend).URL}
	o.Env = append(o.Env, "USHER_METRICS_TOKEN="+metricsToken, "USHER_MASTER_KEY="+strings.Repeat("k", 42)+"A=")
	return rig.New(t, o)
}

func start(t *testing.T, u *rig.Usher) *site {
	u.Restart()
	b := u.Browser(t)
	b.Open(u.URL+"/login").SignIn(rig.Admin, rig.Password).Want(200)
	return &site{u, t, b, u.Register(t, nil)}
}

func onEachEngine(t *testing.T, test func(*testing.T, rig.Options)) {
	t.Parallel()
	t.Run("SQLite", func(t *testing.T) { t.Parallel(); test(t, rig.Options{}) })
	t.Run("PostgreSQL", func(t *testing.T) { t.Parallel(); test(t, rig.Options{Database: testenv.Postgres(t).DSN}) })
}

func (s *site) code() string {
	s.t.Helper()
	return s.browser.Approve(s.client.AuthorizeURL(nil), rig.Admin).Code()
}

func (s *site) login() rig.Tokens {
	s.t.Helper()
	return s.client.Exchange(s.code(), nil).Tokens()
}

// database opens Usher's database beside it.
func (s *site) database() *sql.DB {
	driver, dsn := "pgx", s.Database
	if dsn == "" {
		driver, dsn = "sqlite", filepath.Join(s.Data, "usher.db")+"?_pragma=busy_timeout(30000)"
	}
	db, err := sql.Open(driver, dsn)
	check(s.t, err)
	s.t.Cleanup(func() { _ = db.Close() })
	return db
}

func count(t *testing.T, db *sql.DB, from string) (n int) {
	t.Helper()
	check(t, db.QueryRowContext(t.Context(), "SELECT count(*) FROM "+from).Scan(&n))
	return n
}

func (s *site) metric(name string) int {
	s.t.Helper()
	page := rig.Get(s.t, s.URL+"/metrics", "Authorization", "Bearer "+metricsToken).Want(200).Body
	_, rest, _ := strings.Cut(page, "\n"+name+" ")
	text, _, _ := strings.Cut(rest, "\n")
	value, err := strconv.ParseFloat(text, 64)
	check(s.t, err)
	return int(value)
}

// watchLeaks returns a check that goroutines and descriptors come back to what they are now.
func (s *site) watchLeaks() (settled func()) {
	read := func() (int, int) { return s.metric("go_goroutines"), s.metric("process_open_fds") }
	goroutines, descriptors := read()
	return func() {
		s.t.Helper()
		var g, d int
		defer func() { s.t.Logf("goroutines %d, then %d; descriptors %d, then %d", goroutines, g, descriptors, d) }()
		rig.Eventually(s.t, "goroutines and descriptors to be released", func() bool {
			g, d = read()
			return g <= goroutines+8 && d <= descriptors+16 // the database's pool keeps up to 16
		})
	}
}

// together runs n requests at once. The function that it returns waits for their replies.
func together(t *testing.T, n int, send func(i int) *rig.Response) (wait func() []*rig.Response) {
	var senders sync.WaitGroup
	replies := make([]*rig.Response, n)
	for i := range n {
		senders.Go(func() { replies[i] = send(i) })
	}
	t.Cleanup(senders.Wait)
	return func() []*rig.Response {
		if senders.Wait(); t.Failed() {
			t.FailNow()
		}
		return replies
	}
}

// wantRetry checks for the one refusal that signs nobody out.
func wantRetry(t *testing.T, replies ...*rig.Response) {
	t.Helper()
	for _, res := range replies {
		if res.Want(503).Header.Get("Retry-After") == "" {
			t.Errorf("%s: 503 without Retry-After", res.URL.Path)
		}
	}
}

func (s *site) wantLogged(text string) {
	s.t.Helper()
	rig.Eventually(s.t, fmt.Sprintf("%q in the log", text), func() bool { return strings.Contains(s.Log(), text) })
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
