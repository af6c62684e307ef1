package browser

import (
	"os"
	"path/filepath"

	"github.com/chromedp/chromedp"

	"github.com/usher-mcp/usher/internal/testenv"
)

// Violation is a finding of axe-core.
type Violation struct {
	ID, Impact, Help string
	Nodes            []struct{ HTML string }
}

// Axe runs axe-core on the page, and returns what it finds.
func (b *Tab) Axe() []Violation {
	b.t.Helper()
	loaded := Run(b, chromedp.Evaluate[bool](`"axe" in window`))
	if !loaded {
		b.loadAxe()
	}
	const script = `axe.run({resultTypes: ["violations"], preload: false}).then(r => r.violations)`
	return Run(b, chromedp.Evaluate[[]Violation](script, chromedp.EvalAwaitPromise))
}

// loadAxe evaluates axe-core through the debugger, which is not subject to the page's Content Security Policy.
func (b *Tab) loadAxe() {
	b.t.Helper()
	path := filepath.Join(testenv.Root(b.t), "e2e", "js", "node_modules", "axe-core", "axe.min.js")
	source, err := os.ReadFile(path)
	if err != nil {
		testenv.Skip(b.t, "the npm packages of e2e/js")
	}
	b.Do(chromedp.Evaluate[chromedp.Void](string(source) + ";0"))
}
