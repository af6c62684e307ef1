package deploy_test

import (
	"crypto/tls"
	"strings"
	"testing"
	"time"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestCertificateFilesAreFollowed(t *testing.T) {
	t.Parallel()
	addr, old, next := rig.FreeAddr(t), newPair(t.TempDir(), time.Hour), newPair(t.TempDir(), time.Hour)
	u := serve(t, []string{"USHER_TLS_CERT_FILE=" + old.cert, "USHER_TLS_KEY_FILE=" + old.key}, "--listen", addr)
	if conn, err := tls.Dial("tcp", addr, &tls.Config{
		InsecureSkipVerify: true,
		MinVersion:         tls.VersionTLS10,
		MaxVersion:         tls.VersionTLS11,
	}); err == nil {
		_ = conn.Close()
		t.Error("TLS 1.1 was accepted")
	}
	write(old.cert, read(next.cert))
	rig.Eventually(t, "a warning about half a pair", func() bool {
		equal(t, "the old certificate is served", old.leaf.Equal(presented(addr)), true)
		return strings.Contains(u.log(), "the old certificate stays in use")
	})
	write(old.key, read(next.key))
	rig.Eventually(t, "the new certificate", func() bool { return next.leaf.Equal(presented(addr)) })
}

func TestCheckReadsTheCertificate(t *testing.T) {
	t.Parallel()
	ending := newPair(t.TempDir(), time.Hour)
	check := func(cert, key, url string) rig.Result {
		return rig.Exec(t, []string{"USHER_TLS_CERT_FILE=" + cert, "USHER_TLS_KEY_FILE=" + key}, "",
			"config", "check", "--demo", "--url", url)
	}
	contains(t, check(ending.cert, ending.key, public).OK(),
		"the certificate is not for "+host, "the certificate ends on")
	equal(t, "a sound one is warned of",
		strings.Contains(check(trusted.cert, trusted.key, "https://127.0.0.1").OK(), "warning: tls."), false)
	contains(t, check(ending.cert, trusted.key, public).Stderr, "tls.cert_file: cannot be used with tls.key_file")
}
