package deploy_test

import (
	"encoding/json"
	"net"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/testenv"
)

const quarter = 90 * 24 * 3600

func TestACME(t *testing.T) {
	t.Parallel()
	at, data := newPorts(t), t.TempDir()
	ca := newPebble(t, ports{https: rig.FreeAddr(t), http: at.http}, quarter) // only http-01 can pass
	env := []string{"USHER_DATA=" + data, "USHER_TLS_ACME_EMAIL=ops@example.com"}
	u := ca.serve(t, at, env...)
	res := ca.get(t, at.https, "/healthz")

	t.Run("https is served with HTTP/2 and HSTS", func(t *testing.T) {
		equal(t, "status", res.StatusCode, 200)
		equal(t, "protocol", res.ProtoMajor, 2)
		equal(t, "HSTS", ca.get(t, at.https, "/mcp").Header.Get("Strict-Transport-Security"), "max-age=31536000")
		contains(t, u.log(), `"msg":"served key authentication"`, "mailto:ops@example.com")
	})
	t.Run("http leads to the public URL, whatever the request names", func(t *testing.T) {
		for _, path := range []string{"/login?next=%2Fa%20b", "//other.test/x", "/.well-known/acme-challenge/unknown"} {
			r := rig.Get(t, "http://"+at.http+path, "Host", "other.test", "X-Forwarded-Host", "other.test").Want(308)
			equal(t, "Location", r.Header.Get("Location"), public+path)
			equal(t, "HSTS", r.Header.Get("Strict-Transport-Security"), "")
		}
		contains(t, rig.Do(t, "POST", "http://"+at.http+"/oauth/token", "").Want(403).Body, public)
		rig.Get(t, "http://"+at.http+"/mcp", "Authorization", "Bearer x").Want(403)
	})
	u.stop(t)
	t.Run("the log is JSON lines", func(t *testing.T) {
		for line := range strings.Lines(u.log()) {
			equal(t, line, json.Valid([]byte(line)), true)
		}
	})
	t.Run("keys are sealed", func(t *testing.T) {
		st := must(store.Open(t.Context(), filepath.Join(data, "usher.db")))
		defer func() { _ = st.Close() }()
		names := must(st.SettingsUnder(t.Context(), "certificates"))
		contains(t, strings.Join(names, " "), host+".key", "ops.key")
		for _, name := range names {
			value := must(st.Setting(t.Context(), name))
			equal(t, name+" is readable", strings.Contains(value, "PRIVATE KEY") || json.Valid([]byte(value)), false)
		}
	})
	t.Run("a restart needs no CA", func(t *testing.T) {
		ca.gate.Lock()
		defer ca.gate.Unlock()
		ca.serve(t, at, env...)
		equal(t, "same certificate",
			ca.get(t, at.https, "/healthz").TLS.PeerCertificates[0].Equal(res.TLS.PeerCertificates[0]), true)
	})
}

func TestACMERenewsWithoutAnHTTPPort(t *testing.T) {
	t.Parallel()
	at := newPorts(t)
	ca := newPebble(t, at, 4) // any shorter, and the client waits for a wider renewal window
	env := []string{"USHER_DATA=" + t.TempDir(), "USHER_TLS_ACME_HTTP_PORT=0"}
	u := ca.serve(t, at, env...)
	rig.Eventually(t, "a certificate", func() bool { return presented(at.https) != nil })
	first := presented(at.https)
	contains(t, u.log(), `"challenge":"tls-alpn-01"`)
	u.stop(t)
	rig.Eventually(t, "it to expire", func() bool { return time.Since(first.NotAfter) > time.Second })
	ca.serve(t, at, env...)
	rig.Eventually(t, "its successor", func() bool {
		next := presented(at.https)
		return next != nil && next.NotAfter.After(first.NotAfter)
	})
}

// The CA reaches only the replica that did not order.
func TestReplicasShareChallengesAndOneCertificate(t *testing.T) {
	t.Parallel()
	pg := testenv.Postgres(t)
	for _, challenge := range []string{"http-01", "tls-alpn-01"} {
		t.Run(challenge, func(t *testing.T) {
			t.Parallel()
			a, b, reachable := newPorts(t), newPorts(t), newPorts(t)
			if challenge == "http-01" {
				reachable.http = b.http
			} else {
				reachable.https = b.https
			}
			ca, database := newPebble(t, reachable, quarter), "USHER_DATABASE="+pg.NewDatabase(t)
			ca.gate.Lock()
			open := sync.OnceFunc(ca.gate.Unlock)
			defer open()
			first := ca.serve(t, a, database)
			rig.Eventually(t, "the first to order", func() bool {
				return strings.Contains(first.log(), "lock acquired")
			})
			second := ca.serve(t, b, database)
			open()
			leaf := ca.get(t, a.https, "/readyz").TLS.PeerCertificates[0]
			equal(t, "same certificate", ca.get(t, b.https, "/readyz").TLS.PeerCertificates[0].Equal(leaf), true)
			equal(t, "certificates issued", ca.issued.Load(), 1)
			contains(t, second.log(), `"challenge":"`+challenge+`","distributed":true`)
		})
	}
}

func TestATakenHTTPPortStopsTheStart(t *testing.T) {
	t.Parallel()
	taken := must(net.Listen("tcp", "127.0.0.1:0"))
	defer func() { _ = taken.Close() }()
	at := ports{rig.FreeAddr(t), taken.Addr().String()}
	res := rig.Exec(t, newPebble(t, at, quarter).settings(at), "", "serve", "--demo", "--acme")
	equal(t, "exit code", res.Code, 1)
	equal(t, "output", res.Stdout, "")
	contains(t, res.Stderr, at.http+" is already in use", "tls.acme_http_port")
}

func TestTheLibrariesDoNotLinkCertmagic(t *testing.T) {
	t.Parallel()
	list := exec.Command("go", "list", "-deps", ".", "./guard", "./client")
	list.Dir = testenv.Root(t)
	deps := string(must(list.Output()))
	contains(t, deps, "usher/internal/app")
	equal(t, "certmagic is imported", strings.Contains(deps, "certmagic"), false)
}
