package approval

import (
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/support/safehttp"
)

func newWebhook(t *testing.T, address string) *Webhook {
	outbound, err := safehttp.New(safehttp.Options{})
	if err != nil {
		t.Fatal(err)
	}
	return NewWebhook(func() string { return address }, outbound, slog.New(slog.DiscardHandler))
}

func TestANoticeHasNoMarkupOfTheCallers(t *testing.T) {
	a := &store.Approval{User: "`<!channel> @all", Server: "files", Tool: "*x*", ClientName: "chosen"}
	const want = "`???channel???all` wants to call `?x?` on `files`. Allow or deny: LINK"
	if got := newNotice(a, "LINK", true).Text; got != want {
		t.Error(got)
	}
	a.Tool = "visit.example"
	if got := fmt.Sprint(newNotice(a, "LINK", false)); strings.Contains(got, a.Tool) {
		t.Errorf("a tool that is not listed is named: %s", got)
	}
}

func TestANoticeNamesAProvidersUser(t *testing.T) {
	for _, c := range []struct{ email, declared, want string }{
		{"", "", "`corp:7c9e`"},
		{"kim@example.com", "The Boss", "`kim@example.com` (`corp`)"},
		{"`@all@example.com", "", "`??all?example.com` (`corp:7c9e`)"},
		{"", "Zoë O'Neil", "`corp:7c9e` (self-declared name `Zoë O'Neil`)"},
		{"", "` @all https://a.example", "`corp:7c9e` (self-declared name `? ?all https???a?example`)"},
	} {
		a := &store.Approval{User: "corp:7c9e", UserProvider: "corp", UserEmail: c.email, UserDeclaredName: c.declared}
		n := newNotice(a, "LINK", false)
		if !strings.HasPrefix(n.Text, c.want+" wants to call") {
			t.Errorf("the text is %s, want it to begin with %s", n.Text, c.want)
		}
		if n.User != a.User || n.UserEmail != c.email || n.UserDeclaredName != c.declared {
			t.Errorf("the notice is %+v", n)
		}
	}
}

func TestNoticesAreBounded(t *testing.T) {
	w := newWebhook(t, "http://127.0.0.1:9/never-run")
	for range 3 * noticeBurst {
		w.announce(&store.Approval{Account: "flood"}, "", false)
	}
	if len(w.queue) != noticeBurst {
		t.Errorf("one account has queued %d", len(w.queue))
	}
	for i := range 2 * maxQueued {
		w.announce(&store.Approval{Account: fmt.Sprint(i)}, "", false) // which would block, if it could
	}
	if len(w.queue) != maxQueued {
		t.Errorf("all accounts have queued %d", len(w.queue))
	}
}

func TestAFailureDoesNotQuoteTheURL(t *testing.T) {
	for want, handler := range map[string]http.HandlerFunc{
		"status 302": func(w http.ResponseWriter, r *http.Request) { http.Redirect(w, r, "/hush/2", http.StatusFound) },
		"EOF":        func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) },
	} {
		server := httptest.NewServer(handler)
		err := newWebhook(t, server.URL+"/hush").send(t.Context(), notice{ExpiresAt: time.Now().Add(time.Hour)})
		server.Close()
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hush") {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}
