// Package connect_test runs real stdio hosts through the built usher connect.
package connect_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestMain(m *testing.M) {
	// As $BROWSER, the test binary hands the address to the test.
	if len(os.Args) == 4 && os.Args[1] == "browser" {
		res, err := http.Get(os.Args[2] + "?" + os.Args[3])
		if err != nil || res.Body.Close() != nil {
			os.Exit(1)
		}
		return
	}
	rig.Main(m)
}

// person is the user of usher connect.
type person struct {
	t      *testing.T
	env    []string
	tabs   chan string
	opened int
	usher  *rig.Usher
}

func newPerson(t *testing.T, u *rig.Usher) *person {
	t.Helper()
	p := &person{t: t, tabs: make(chan string, 16), usher: u}
	screen := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		p.tabs <- r.URL.RawQuery
	}))
	t.Cleanup(screen.Close)
	self, err := os.Executable()
	check(t, err)
	p.env = []string{
		"USHER_HOME=" + t.TempDir(),
		fmt.Sprintf("BROWSER=%s browser %s", self, screen.URL),
		"GORACE=atexit_sleep_ms=0",
	}
	return p
}

// during allows whatever is asked for while f runs.
func (p *person) during(f func() error) {
	p.t.Helper()
	done := make(chan error, 1)
	go func() { done <- f() }()
	for {
		select {
		case address := <-p.tabs:
			p.opened++
			page := p.usher.Browser(p.t).Approve(address, rig.Admin)
			rig.Get(p.t, page.Header.Get("Location")).Want(http.StatusOK)
		case err := <-done:
			check(p.t, err)
			return
		case <-time.After(rig.Patience):
			p.t.Fatal("the host did not finish")
		}
	}
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func lines(messages ...string) string { return strings.Join(messages, "\n") + "\n" }
