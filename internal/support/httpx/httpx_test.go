package httpx

import (
	"net/http"
	"net/http/httptest"
	"net/netip"
	"testing"
	"time"

	"github.com/usher-mcp/usher/internal/oauth"
)

func TestForwardedForCountsOnlyAsFarAsTrustedProxiesWroteIt(t *testing.T) {
	proxies := []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")}
	for name, c := range map[string]struct {
		trusted   []netip.Prefix
		peer      string
		forwarded []string
		want      string // Address and Network
	}{
		"nobody is trusted":  {nil, "10.0.0.1:1", []string{"192.0.2.1"}, "10.0.0.1 10.0.0.1"},
		"an untrusted peer":  {proxies, "192.0.2.9:1", []string{"192.0.2.1"}, "192.0.2.9 192.0.2.9"},
		"no header":          {proxies, "10.0.0.1:1", nil, "10.0.0.1 10.0.0.1"},
		"the caller's claim": {proxies, "10.0.0.1:1", []string{"10.0.0.7, 192.0.2.1"}, "192.0.2.1 192.0.2.1"},
		"two proxies": {
			proxies, "10.0.0.1:1", []string{"192.0.2.7", "192.0.2.1:5, 10.0.0.2"}, "192.0.2.1 192.0.2.1",
		},
		"a hop of nonsense": {proxies, "10.0.0.1:1", []string{"192.0.2.1, unknown"}, "10.0.0.1 10.0.0.1"},
		"a mapped peer":     {proxies, "[::ffff:10.0.0.1]:1", []string{"192.0.2.1"}, "192.0.2.1 192.0.2.1"},
		"IPv6":              {proxies, "10.0.0.1:1", []string{"2001:db8::5"}, "2001:db8::5 2001:db8::/64"},
	} {
		r := httptest.NewRequest(http.MethodGet, "/", nil)
		r.RemoteAddr, r.Header["X-Forwarded-For"] = c.peer, c.forwarded
		var got string
		WithAddress(c.trusted, http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
			got = Address(r.Context()) + " " + Network(r.Context())
		})).ServeHTTP(httptest.NewRecorder(), r)
		if got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func TestCORSAnswersPreflightsAndNeverAllowsCredentials(t *testing.T) {
	const app, names = "https://app.example", "authorization, mcp-param-region"
	for _, c := range []struct {
		origins      []string
		origin, want string
	}{
		{[]string{"*"}, app, "*"},
		{[]string{app}, app, app},
		{[]string{app}, app + ".other.example", ""},
		{[]string{"*"}, "null", ""},
		{[]string{"*"}, "", ""},
		{nil, app, ""},
	} {
		for _, method := range []string{http.MethodOptions, http.MethodPost} {
			r, w := httptest.NewRequest(method, "/", nil), httptest.NewRecorder()
			r.Header = http.Header{
				"Origin":                         {c.origin},
				"Access-Control-Request-Method":  {"POST"},
				"Access-Control-Request-Headers": {names},
			}
			CORS{c.origins}.Wrap(http.NotFoundHandler()).ServeHTTP(w, r)
			status, allowedNames := http.StatusNotFound, ""
			if method == http.MethodOptions {
				if status = http.StatusForbidden; c.want != "" {
					status, allowedNames = http.StatusNoContent, names
				}
			}
			h := w.Header()
			if w.Code != status ||
				h.Get("Access-Control-Allow-Origin") != c.want ||
				h.Get("Access-Control-Allow-Headers") != allowedNames ||
				(h.Get("Access-Control-Expose-Headers") != "") != (c.want != "") ||
				h.Get("Vary") != "Origin" ||
				h.Get("Access-Control-Allow-Credentials") != "" {
				t.Errorf("%s from %q under %v: status %d, %v", method, c.origin, c.origins, w.Code, h)
			}
		}
	}
}

func TestAnErrorIsUncachedAndRoundsItsWaitUp(t *testing.T) {
	w := httptest.NewRecorder()
	WriteError(w, oauth.TooManyRequests(1100*time.Millisecond))
	if h := w.Header(); w.Code != http.StatusTooManyRequests || h.Get("Retry-After") != "2" ||
		h.Get("Cache-Control") != "no-store" {
		t.Errorf("status %d, %v", w.Code, h)
	}
}
