package certs

import (
	"crypto/tls"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"
)

// fileCertificate is a certificate that is read again when its files may have changed.
type fileCertificate struct {
	certFile string
	keyFile  string
	log      *slog.Logger
	current  atomic.Pointer[tls.Certificate]
	reload   rate.Sometimes
	warn     rate.Sometimes
}

func openFiles(certFile, keyFile string, log *slog.Logger) (*fileCertificate, error) {
	f := &fileCertificate{
		certFile: certFile,
		keyFile:  keyFile,
		log:      log,
		reload:   rate.Sometimes{Interval: time.Second},
		warn:     rate.Sometimes{Interval: time.Minute},
	}
	return f, f.load()
}

func (f *fileCertificate) load() error {
	pair, err := tls.LoadX509KeyPair(f.certFile, f.keyFile)
	if err != nil {
		return fmt.Errorf("cannot use tls.cert_file and tls.key_file: %w", err)
	}
	f.current.Store(&pair)
	return nil
}

// get returns the certificate for a handshake. It keeps the old one while the files
// do not make a pair, as when only one of them has been replaced yet.
func (f *fileCertificate) get(*tls.ClientHelloInfo) (*tls.Certificate, error) {
	f.reload.Do(func() {
		if err := f.load(); err != nil {
			f.warn.Do(func() { f.log.Warn("the old certificate stays in use", "error", err.Error()) })
		}
	})
	return f.current.Load(), nil
}
