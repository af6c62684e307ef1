package browser

import (
	"context"
	"flag"
	"fmt"
	"path/filepath"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"
)

type screen struct {
	scheme string
	width  int64
}

// Inspect checks the page's width and accessibility, on a phone in the dark scheme and on a desktop in the light one.
// With -artifacts it checks the other two pairs as well, and go test keeps a screenshot of each, named after page.
func (b *Tab) Inspect(page string) {
	b.t.Helper()
	keepsScreenshots := flag.Lookup("test.artifacts").Value.String() == "true"
	screens := []screen{{"dark", 360}, {"light", 1200}}
	if keepsScreenshots {
		screens = append([]screen{{"light", 360}, {"dark", 1200}}, screens...)
	}
	for _, screen := range screens {
		b.Do(
			chromedp.EmulateViewport(screen.width, 720),
			chromedp.Func(func(ctx context.Context, _ *chromedp.Target) error {
				_, err := chromedp.Call(ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
					Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: screen.scheme}},
				})
				return err
			}),
		)
		got := Run(b, chromedp.Evaluate[int64]("document.documentElement.scrollWidth"))
		if got > screen.width {
			b.t.Errorf("the %s page is %d pixels wide on a screen of %d", page, got, screen.width)
		}
		for _, v := range b.Axe() {
			if v.Impact == "serious" || v.Impact == "critical" {
				b.t.Errorf("axe-core, on the %s page %v: %+v", page, screen, v)
			} else {
				b.t.Logf("axe-core, on the %s page %v: %+v", page, screen, v)
			}
		}
		if keepsScreenshots {
			name := fmt.Sprintf("%s-%d-%s.png", page, screen.width, screen.scheme)
			b.Screenshot(filepath.Join(b.t.ArtifactDir(), name))
		}
	}
}
