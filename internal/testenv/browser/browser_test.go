package browser

import (
	"fmt"
	"image/png"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// site has a consent form, under the policy in its query, whose answer goes to an app.
func site(t *testing.T) string {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodPost {
			_ = r.ParseForm()
			http.SetCookie(w, &http.Cookie{Name: "state", Value: "decided"})
			http.Redirect(w, r, "com.example.app:/done?"+r.PostForm.Encode(), http.StatusSeeOther)
			return
		}
		w.Header().Set("Content-Security-Policy", r.FormValue("policy"))
		_, _ = fmt.Fprintf(w, `<!doctype html><p>%d cookies</p><form method="post">
			<input type="checkbox" name="scope" value="a" checked>`+
			`<input type="checkbox" name="scope" value="b:c" checked>
			<button name="decision" value="allow">Allow</button></form>`, len(r.Cookies()))
	}))
	t.Cleanup(server.Close)
	return server.URL
}

func TestTabsShareCookiesOnlyWithinOneBrowser(t *testing.T) {
	t.Parallel()
	address := strings.Replace(site(t), "127.0.0.1", "site.test", 1)
	tab := New(t).Open(address).Allow("b:c")
	if got := tab.URL().String(); got != "com.example.app:/done?decision=allow&scope=a" {
		t.Errorf("consent ended at %s", got)
	}
	second := tab.NewTab().Open(address)
	if got := second.Text(); got != "1 cookies Allow" {
		t.Errorf("a second tab reads %q", got)
	}
	if got := New(t).Open(address).Text(); got != "0 cookies Allow" {
		t.Errorf("another browser reads %q", got)
	}

	path := filepath.Join(t.TempDir(), "page.png")
	second.Screenshot(path)
	picture, _ := os.ReadFile(path)
	if _, err := png.Decode(strings.NewReader(string(picture))); err != nil {
		t.Errorf("the screenshot: %v", err)
	}
}

// complaints records what would have failed a test.
type complaints struct {
	testing.TB
	text *strings.Builder
}

func (c complaints) Errorf(format string, args ...any) { fmt.Fprintf(c.text, format, args...) }
func (c complaints) Fatalf(format string, args ...any) { c.Errorf(format, args...) }

func TestARedirectThatAPolicyBlocksFailsTheTest(t *testing.T) {
	t.Parallel()
	var said strings.Builder
	t.Run("form-action", func(t *testing.T) {
		New(complaints{t, &said}).Open(site(t) + "?policy=form-action+'self'").Allow()
	})
	if !strings.Contains(said.String(), "form-action") {
		t.Errorf("the test would have been told %q", &said)
	}
}
