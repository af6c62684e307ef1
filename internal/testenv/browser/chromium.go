// Package browser drives a real Chromium through Usher's pages. Call New.
//
// The browser reaches only this machine: 127.0.0.1, localhost, and every name
// under .test, which resolves to 127.0.0.1.
package browser

import (
	"context"
	"os"
	"os/exec"
	"sync"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/usher-mcp/usher/internal/testenv"
)

// shared is the process's one Chromium. It runs while any test uses it, so a
// package needs no TestMain to end it and remove its profile.
var shared struct {
	sync.Mutex
	users int
	ctx   context.Context
	stop  func()
}

// chromium returns the context of the shared browser, which it starts if no other test is using it.
func chromium(t testing.TB) context.Context {
	t.Helper()
	path := findChromium(t)
	shared.Lock()
	defer shared.Unlock()
	if shared.users == 0 {
		allocator, release := chromedp.NewExecAllocator(context.Background(), options(path)...)
		ctx, cancel := chromedp.NewContext(allocator)
		shared.ctx = ctx
		shared.stop = func() {
			cancel()
			release()
		}
		if err := chromedp.Do(ctx); err != nil {
			shared.stop()
			t.Fatalf("start %s: %v", path, err)
		}
	}
	shared.users++
	t.Cleanup(func() {
		shared.Lock()
		defer shared.Unlock()
		shared.users--
		if shared.users == 0 {
			shared.stop()
		}
	})
	return shared.ctx
}

// loopbackOnly resolves the names under .test to 127.0.0.1, and no other name but localhost.
const loopbackOnly = "MAP *.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost"

func options(path string) []chromedp.ExecAllocatorOption {
	return append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(path),
		chromedp.DisableGPU,
		chromedp.WindowSize(1024, 900),
		chromedp.WSURLReadTimeout(patience),
		chromedp.Flag("no-sandbox", os.Geteuid() == 0), // as root it starts in no other way
		chromedp.Flag("disable-quic", true),
		chromedp.Flag("disable-component-update", true),
		chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", loopbackOnly),
	)
}

func findChromium(t testing.TB) string {
	t.Helper()
	for _, name := range []string{"chromium", "chromium-browser", "google-chrome", "chrome"} {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	testenv.Skip(t, "Chromium on PATH")
	return ""
}
