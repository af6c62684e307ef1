package certs

import (
	"crypto/tls"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"
)

// files is a certificate that follows its files.
type files struct {
	cert, key        string
	log              *slog.Logger
	current          atomic.Pointer[tls.Certificate]
	reread, complain rate.Sometimes
}

func openFiles(cert, key string, log *slog.Logger) (*files, error) {
	f := &files{cert: cert, key: key, log: log, reread: rate.Sometimes{Interval: time.Second}, complain: rate.Sometimes{Interval: time.Minute}}
	return f, f.load()
}

func (f *files) load() error {
	pair, err := tls.LoadX509KeyPair(f.cert, f.key)
	if err != nil {
		return fmt.Errorf("cannot use tls.cert_file and tls.key_file: %w", err)
	}
	f.current.Store(&pair)
	return nil
}

// get keeps the old certificate while the files do not make a pair, as when one of them has been replaced.
func (f *files) get(*tls.ClientHelloInfo) (*tls.Certificate, error) {
	f.reread.Do(func() {
		if err := f.load(); err != nil {
			f.complain.Do(func() { f.log.Warn("the old certificate stays in use", "error", err.Error()) })
		}
	})
	return f.current.Load(), nil
}
