package approvals

import (
	"encoding/base64"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/testenv"
	"github.com/usher-mcp/usher/internal/testenv/browser"
)

// startReplicas starts two behind a balancer that takes turns. The result has the balancer's address, and no process.
func startReplicas(t *testing.T, o rig.Options) *rig.Usher {
	o.Env = []string{"USHER_MASTER_KEY=" + base64.StdEncoding.EncodeToString([]byte(strings.Repeat("k", 32)))}
	front := rig.New(t, o)
	o.Args = []string{"--url", front.URL}
	replicas := []*rig.Usher{rig.Start(t, o), rig.Start(t, o)}

	listener, err := net.Listen("tcp", strings.TrimPrefix(front.URL, "http://"))
	check(t, err)
	var turn atomic.Int64
	proxy := &httputil.ReverseProxy{
		Transport: &http.Transport{DisableKeepAlives: true},
		Rewrite: func(r *httputil.ProxyRequest) {
			rig.HoldBody(r)
			r.Out.URL.Scheme = "http"
			r.Out.URL.Host = strings.TrimPrefix(replicas[turn.Add(1)%2].URL, "http://")
		},
	}
	balancer := &httptest.Server{Listener: listener, Config: &http.Server{Handler: proxy}}
	balancer.Start()
	t.Cleanup(balancer.Close)
	return front
}

func TestAHeldCallIsApprovedInChromiumAndRunsOnceOnTwoReplicas(t *testing.T) {
	t.Parallel()
	pg := testenv.Postgres(t)
	backend := rig.NewBackend(t, nil)
	u := startReplicas(t, rig.Options{Database: pg.NewDatabase(t), YAML: wideLimits + fmt.Sprintf(`servers:
  app: {backend: %q, path: /mcp, approve: [{tools: [echo], by: ["group:sre"]}]}
`, backend.URL)})
	u.AddUser("alice")
	u.AddUser("bob", "--group", "sre")
	token := tokenOf(t, u, "alice", "Editor", u.MCP)
	const message = "<b>move</b>  it"

	held := typeScript(t, "links", u.MCP, token, 20, echo(message))
	link := linkIn(t, held[0].Text)
	for _, a := range held {
		if a != (answer{"elicitation", link}) {
			t.Fatalf("20 identical calls got %+v", held)
		}
	}
	wantRuns(t, backend, "move", 0)

	tab := browser.New(t).Open(link).SignIn("bob", rig.Password)
	wantText(t, tab.Text(), "alice", "Editor", "self-declared", "echo")
	shown := browser.Run(tab, chromedp.Evaluate[string](`document.querySelector("pre").innerText`))
	wantText(t, shown, message)
	if violations := tab.Axe(); len(violations) > 0 {
		t.Errorf("axe finds %+v", violations)
	}
	wantText(t, tab.Click(`button[name="decision"][value="allow"]`).Text(), "Allowed")
	wantRuns(t, backend, "move", 0)

	results := 0
	for _, a := range typeScript(t, "links", u.MCP, token, 20, echo(message)) {
		switch {
		case a == answer{"result", message}:
			results++
		case a.Kind == "exception" || a.Text == link:
			t.Errorf("a retry that lost the race got %+v", a)
		}
	}
	if results != 1 {
		t.Errorf("%d of 20 retries got the result", results)
	}
	wantRuns(t, backend, "move", 1)
	wantText(t, tab.Open(link).Text(), "used")
}
