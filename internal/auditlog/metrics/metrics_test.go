package metrics

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/internal/audit"
)

const token = "a-token"

func scrape(m *Metrics, authorization string) *httptest.ResponseRecorder {
	r := httptest.NewRequest(http.MethodGet, "/metrics", nil)
	r.Header.Set("Authorization", authorization)
	w := httptest.NewRecorder()
	m.Handler(token).ServeHTTP(w, r)
	return w
}

// wantSamples checks that the samples whose names begin with prefix are exactly these, in this order.
func wantSamples(t *testing.T, m *Metrics, prefix string, want ...string) {
	t.Helper()
	var got []string
	for line := range strings.Lines(scrape(m, "Bearer "+token).Body.String()) {
		if rest, ok := strings.CutPrefix(line, prefix); ok {
			got = append(got, strings.TrimSpace(rest))
		}
	}
	if strings.Join(got, "\n") != strings.Join(want, "\n") {
		t.Errorf("%s has %q, want %q", prefix, got, want)
	}
}

func TestMetricsNeedTheToken(t *testing.T) {
	m := New()
	for authorization, status := range map[string]int{
		"Bearer " + token:       200,
		"bearer " + token:       200,
		"":                      401,
		token:                   401,
		"Bearer ":               401,
		"Basic " + token:        401,
		"Bearer " + token + "x": 401,
	} {
		w := scrape(m, authorization)
		served := strings.Contains(w.Body.String(), "usher_")
		if w.Code != status || served != (status == http.StatusOK) {
			t.Errorf("%q: got %d, want %d; the metrics were served: %v", authorization, w.Code, status, served)
		}
	}
}

func TestEventsAreCountedByType(t *testing.T) {
	m := New()
	for _, e := range []audit.Event{
		{Type: audit.SignIn, Detail: "password"},
		{Type: audit.SignIn},
		{Type: audit.TokenIssued, Detail: "refresh_token"},
		{Type: audit.ToolCall, Server: "files", Decision: "allowed", Tool: "chosen by the caller"},
	} {
		m.Count(t.Context(), e)
	}
	wantSamples(t, m, `usher_audit_events_total{event="sign_in"}`, "2")
	wantSamples(t, m, `usher_audit_events_total{event="sign_out"}`, "0")
	wantSamples(t, m, `usher_audit_events_total{event="token_issued"}`, "1")
	wantSamples(t, m, `usher_audit_events_total{event="tool_call"}`)
	wantSamples(t, m, "usher_tokens_issued_total", `{grant="refresh_token"} 1`)
	wantSamples(t, m, "usher_tool_calls_total", `{decision="allowed",server="files"} 1`)
}

func TestAReplyIsCountedOnceUnderItsRoute(t *testing.T) {
	mux := http.NewServeMux()
	mux.HandleFunc("/users/{name}", func(w http.ResponseWriter, _ *http.Request) {
		_, _ = w.Write([]byte("one"))
		_, _ = w.Write([]byte("two"))
	})
	gateway := http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(http.StatusEarlyHints)
		w.WriteHeader(http.StatusAccepted)
	})
	for _, c := range []struct {
		handler      http.Handler
		path, sample string
	}{
		{mux, "/users/alice", `{code="200",route="/users/{name}"} 1`},
		{mux, "/nothing", `{code="404",route="/"} 1`},
		{mux, "/untidy/../users/alice", `{code="307",route="/"} 1`},
		{gateway, "/mcp", `{code="202",route="gateway"} 1`},
	} {
		m := New()
		m.Measure(c.handler).ServeHTTP(httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, c.path, nil))
		wantSamples(t, m, "usher_http_requests_total", c.sample)
	}
}

func TestValuesKeptElsewhereAreReadAtEachScrape(t *testing.T) {
	m := New()
	value := 1.0
	m.Counter("lost_total", "Lost.", func() float64 { return value })
	m.Gauge("open", "Open.", func() float64 { return -value })
	value = 2
	wantSamples(t, m, "usher_lost_total", "2")
	wantSamples(t, m, "usher_open", "-2")
}
