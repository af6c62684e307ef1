package explaining

import (
	"flag"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/testenv/browser"
)

// With -artifacts, go test keeps screenshots.
func TestTheServersPageInChromium(t *testing.T) {
	t.Parallel()
	tab := browser.New(t)
	u := rig.Start(t, rig.Options{YAML: fmt.Sprintf(`
servers:
  files:
    backend: %q
    allow:
      - {who: ["user:admin", "!group:contractors"], tools: ["*_file", "!delete_*", "!read_*"], prompts: ["*"]}
      - {who: ["*"], tools: ["mcp:tools:read"], arguments: {path: ["/public/<b>*"]}}
      - {who: ["*"], tools: [search], resources: ["file:///public/*"]}
    approve: [{tools: [write_file], by: [self]}]
    limits: [{tools: ["search*"], rate: 0.5, burst: 10}]
`, newFiles(t).url)})
	tab.Open(u.URL+"/login?next=/admin").SignIn(rig.Admin, rig.Password)
	rig.Eventually(t, "the tools", func() bool {
		return strings.Contains(tab.Open(u.URL+"/admin/servers/show?name=files&user=admin").Text(), "needs approval")
	})
	wantText(t, tab.Text(), "only with conditions", `"/public/<b>*"`, "then one every 2s",
		"no argument of read_many", "no call meets the condition on path")

	for _, width := range []int64{360, 1200} {
		tab.Do(chromedp.EmulateViewport(width, 720))
		if got := browser.Run(tab, chromedp.Evaluate[int64]("document.documentElement.scrollWidth")); got > width {
			t.Errorf("the page is %d pixels wide on a screen of %d", got, width)
		}
		if flag.Lookup("test.artifacts").Value.String() == "true" {
			tab.Screenshot(filepath.Join(t.ArtifactDir(), fmt.Sprintf("server-%d.png", width)))
		}
	}
	for _, violation := range tab.Axe() {
		if violation.Impact == "serious" || violation.Impact == "critical" {
			t.Errorf("axe-core: %+v", violation)
		}
	}
}
