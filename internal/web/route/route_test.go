package route

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/support/httpx"
	"github.com/usher-mcp/usher/internal/support/limit"
)

// fixture is a Router with a route of each kind. Their handlers return err, or else answer 204.
type fixture struct {
	*Router
	log      strings.Builder
	err      error
	signedIn bool
}

func newFixture() *fixture {
	f := new(fixture)
	f.Router = &Router{
		CORS:     httpx.CORS{Origins: []string{"https://app.example"}},
		Log:      slog.New(slog.NewTextHandler(&f.log, nil)),
		SignedIn: func(*http.Request) (bool, error) { return f.signedIn, nil },
	}
	return f
}

// mountAll adds the routes. Call it after setting the limits.
func (f *fixture) mountAll() *fixture {
	answer := func(w http.ResponseWriter, _ *http.Request) error {
		if f.err == nil {
			w.WriteHeader(http.StatusNoContent)
		}
		return f.err
	}
	parseAndAnswer := func(w http.ResponseWriter, r *http.Request) error {
		if err := ParseForm(r); err != nil {
			return err
		}
		return answer(w, r)
	}
	f.API("/api", limit.Pages, Methods{http.MethodGet: answer, http.MethodPut: answer})
	f.Credentialed("/token", Methods{http.MethodPost: parseAndAnswer})
	f.Page("/page", Methods{http.MethodGet: answer, http.MethodPost: answer})
	f.Probe("/healthz", answer)
	f.Plain("/plain", limit.Metrics, http.RedirectHandler("/page", http.StatusSeeOther))
	f.Documents(func(path string) Handler {
		if path == "/document" {
			return answer
		}
		return nil
	})
	return f
}

// send makes a request such as "GET /api". headers are pairs of name and value.
func (f *fixture) send(request, body string, headers ...string) *httptest.ResponseRecorder {
	method, target, _ := strings.Cut(request, " ")
	r := httptest.NewRequest(method, target, strings.NewReader(body))
	r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	for i := 0; i < len(headers); i += 2 {
		r.Header.Set(headers[i], headers[i+1])
	}
	w := httptest.NewRecorder()
	f.ServeHTTP(w, r)
	return w
}

func discard(context.Context, audit.Event) {}

// oneRequest returns a limit that each key reaches with its first request.
func oneRequest() *limit.Limiter { return limit.New("test", 0.0001, 1, discard) }

func TestARouteServesOnlyItsMethods(t *testing.T) {
	f := newFixture().mountAll()
	for _, c := range []struct {
		request string
		status  int
		allow   string
	}{
		{"GET /api", 204, ""},
		{"HEAD /api", 204, ""},
		{"POST /api", 405, "GET, PUT"},
		{"HEAD /token", 405, "POST"},
		{"DELETE /page", 405, "GET, POST"},
		{"POST /healthz", 405, "GET"},
		{"GET /document", 204, ""},
		{"POST /document", 405, "GET"},
		{"GET /nothing", 404, ""},
	} {
		w := f.send(c.request, "")
		allow := w.Header().Get("Allow")
		if w.Code != c.status || allow != c.allow {
			t.Errorf("%s: got %d and Allow %q, want %d and %q", c.request, w.Code, allow, c.status, c.allow)
		}
	}
}

func TestWhichRequestsCountAgainstTheirAddress(t *testing.T) {
	preflight := []string{"Origin", "https://app.example", "Access-Control-Request-Method", "POST"}
	for _, c := range []struct {
		request, body string
		headers       []string
		limited       bool
	}{
		{request: "GET /api", limited: true},
		{request: "GET /page", limited: true},
		{request: "GET /plain", limited: true},
		{request: "GET /document", limited: true},
		{request: "GET /nothing", limited: true},
		{request: "GET /untidy/../api", limited: true},
		{request: "GET /healthz"},
		{request: "POST /healthz", limited: true},
		{request: "POST /token", limited: true},
		{request: "POST /token", body: "client_id=app"},
		{request: "POST /token", headers: []string{"Authorization", "Basic YTpi"}},
		{request: "OPTIONS /token", headers: preflight, limited: true},
	} {
		f := newFixture()
		f.Public = oneRequest()
		f.mountAll()
		first := f.send(c.request, c.body, c.headers...).Code
		second := f.send(c.request, c.body, c.headers...).Code
		if first == http.StatusTooManyRequests || (second == http.StatusTooManyRequests) != c.limited {
			t.Errorf("%+v: got %d and then %d", c, first, second)
		}
	}
}

func TestOnlyRoutesForProgramsAllowOtherOrigins(t *testing.T) {
	f := newFixture().mountAll()
	for request, want := range map[string]bool{
		"GET /api": true, "POST /token": true, "GET /document": true, "GET /page": false, "GET /plain": false,
	} {
		w := f.send(request, "", "Origin", "https://app.example")
		if got := w.Header().Get("Access-Control-Allow-Origin") != ""; got != want {
			t.Errorf("%s allows the origin: %v", request, got)
		}
	}
}

func TestFormsAreBounded(t *testing.T) {
	ofSize := func(size int) string { return strings.Repeat("a", size) }
	withParameters := func(count int) string { return strings.Repeat("a&", count-1) + "a" }
	for _, c := range []struct {
		name, request, body string
		signedIn            bool
		status              int
	}{
		{"the largest body", "POST /token", ofSize(64 << 10), false, 204},
		{"a larger body", "POST /token", ofSize(64<<10 + 1), true, 413},
		{"the most parameters", "POST /token", withParameters(256), false, 204},
		{"more parameters", "POST /token", withParameters(257), true, 400},
		{"more, with those of the query", "POST /token?a&b", withParameters(256), false, 400},
		{"a bad escape", "POST /token", "a=%zz", false, 400},
		{"a page's largest body", "POST /page", ofSize(64 << 10), false, 204},
		{"a page's larger body", "POST /page", ofSize(64<<10 + 1), false, 413},
		{"a page's many parameters", "POST /page", withParameters(257), false, 413},
		{"a user's many parameters", "POST /page", withParameters(257), true, 204},
		{"a user's largest body", "POST /page", ofSize(512 << 10), true, 204},
		{"a user's larger body", "POST /page", ofSize(512<<10 + 1), true, 413},
	} {
		f := newFixture().mountAll()
		f.signedIn = c.signedIn
		if got := f.send(c.request, c.body).Code; got != c.status {
			t.Errorf("%s: got %d, want %d", c.name, got, c.status)
		}
	}
}

func TestAPagesErrorIsShownAndItsCauseOnlyLogged(t *testing.T) {
	cause := errors.New("the disk is full")
	forbidden := Show("Not for you", "Ask somebody.", "")
	forbidden.Status = http.StatusForbidden
	forbidden.Cause = cause
	errorID := regexp.MustCompile(`id=(\w+)`)
	for _, c := range []struct {
		err           error
		status        int
		shown, logged string
	}{
		{Show("Wrong", "Try again.", ""), 400, "Try again.", "level=INFO"},
		{forbidden, 403, "Not for you", "Ask somebody.: the disk is full"},
		{oauth.Errorf(oauth.InvalidRequest, "it lacks a state"), 400, "The cause: it lacks a state.", "status=400"},
		{cause, 503, "Temporarily unavailable", "level=ERROR"},
	} {
		f := newFixture().mountAll()
		f.err = c.err
		w := f.send("GET /page", "")
		page := w.Body.String()
		if w.Code != c.status || !strings.Contains(page, c.shown) || strings.Contains(page, cause.Error()) {
			t.Errorf("%v: got %d and %s", c.err, w.Code, page)
		}
		id := errorID.FindStringSubmatch(f.log.String())
		if !strings.Contains(f.log.String(), c.logged) || id == nil || !strings.Contains(page, id[1]) {
			t.Errorf("%v: the log lacks %q, or the page its ID: %s", c.err, c.logged, &f.log)
		}
	}
}

func TestAFloodDoesNotFillTheLog(t *testing.T) {
	f := newFixture()
	f.Failures = oneRequest()
	f.mountAll()

	f.err = oauth.TooManyRequests(1)
	w := f.send("GET /page", "")
	if w.Code != http.StatusTooManyRequests || w.Header().Get("Retry-After") != "1" || f.log.Len() > 0 {
		t.Errorf("a limited page has the status %d and the header %v, and logs %q", w.Code, w.Header(), &f.log)
	}

	f.err = oauth.Errorf(oauth.InvalidRequest, "a refusal is no outage")
	f.send("GET /api", "")
	f.err = errors.New("the disk is full")
	for range 3 {
		w := f.send("GET /api", "")
		if w.Code != http.StatusServiceUnavailable || strings.Contains(w.Body.String(), "disk") {
			t.Errorf("an outage is answered with %d and %s", w.Code, w.Body)
		}
	}
	if strings.Count(f.log.String(), "\n") != 1 || !strings.Contains(f.log.String(), "the disk is full") {
		t.Errorf("the log has %q, want the outage once", &f.log)
	}
}
