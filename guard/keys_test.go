package guard_test

import (
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestUnknownKeysAreFetchedAtABoundedRate(t *testing.T) {
	s, began := start(t), time.Now()
	rig.Ping(t, s.mcp, s.token(t, nil)).Want(200)
	s.key.Store(newKey(t))
	rig.Ping(t, s.mcp, s.token(t, nil)).Want(200)
	for range 30 {
		rig.Ping(t, s.mcp, s.sign(t, newKey(t), "at+jwt", nil)).Want(401)
	}
	if n, most := s.fetches.Load(), 3+int32(time.Since(began)/(5*time.Second)); n > most {
		t.Errorf("%d fetches, want at most %d", n, most)
	}
}

func TestOutageSignsNobodyOut(t *testing.T) {
	for name, h := range map[string]http.HandlerFunc{
		"down":           func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(502) },
		"no metadata":    http.NotFound,
		"another issuer": func(w http.ResponseWriter, _ *http.Request) { _, _ = fmt.Fprint(w, `{"issuer":"other"}`) },
		"no jwks_uri": func(w http.ResponseWriter, r *http.Request) {
			_, _ = fmt.Fprintf(w, `{"issuer":"http://%s"}`, r.Host)
		},
		"no key set": func(w http.ResponseWriter, r *http.Request) {
			_, _ = fmt.Fprintf(w, `{"issuer":"http://%s","jwks_uri":"http://%[1]s/keys"}`, r.Host)
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := start(t)
			s.trouble.Store(&h)
			if got := rig.Ping(t, s.mcp, s.token(t, nil)).Want(503).Header.Get("WWW-Authenticate"); got != "" {
				t.Errorf("an outage challenged with %s", got)
			}
			s.trouble.Store(nil)
			rig.Ping(t, s.mcp, s.token(t, nil)).Want(200)
			s.trouble.Store(&h)
			rig.Ping(t, s.mcp, s.sign(t, newKey(t), "at+jwt", nil)).Want(503)
			rig.Ping(t, s.mcp, s.token(t, nil)).Want(200) // the known key still serves
		})
	}
}
