package main

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httputil"
	"net/url"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/usher-mcp/usher/internal/cli/tuning"
)

// peers are the servers that this program plays when it is run with a name, an address and an argument.
// That is a proxy's backend, or the shape of a backend's replies.
var peers = map[string]func(argument string) (http.Handler, error){
	"proxy":         reverseProxy,
	"holding-proxy": holdingProxy,
	"signer":        signer,
	"streams":       streamingBackend,
	"member":        memberBackend,
	"lists":         listingBackend,
}

// tuned, after a peer's name, gives it the settings of the Go runtime that Usher gives itself.
const tuned = "+tuned"

func isPeer(name string) bool { return peers[strings.TrimSuffix(name, tuned)] != nil }

// startPeer runs this program as the named peer, and returns the address at which that listens.
func (b *bench) startPeer(name, argument string) (address string, err error) {
	self, err := os.Executable()
	if err != nil {
		return "", err
	}
	address, err = freeAddress()
	if err != nil {
		return "", err
	}
	_, err = b.start(address, self, name, address, argument)
	return address, err
}

// servePeer is what the process of a peer does. It returns only on failure.
func servePeer(name, address, argument string) error {
	name, tune := strings.CutSuffix(name, tuned)
	if tune {
		restore := tuning.Apply()
		defer restore()
	}
	h, err := peers[name](argument)
	if err != nil {
		return err
	}
	server := &http.Server{Addr: address, Handler: h, ReadHeaderTimeout: time.Minute}
	return server.ListenAndServe()
}

type bufferPool struct{ pool sync.Pool }

func (p *bufferPool) Get() []byte  { return p.pool.Get().(*[32 << 10]byte)[:] }
func (p *bufferPool) Put(b []byte) { p.pool.Put((*[32 << 10]byte)(b)) }

// reverseProxy is tuned with kept connections and pooled buffers. It checks nothing.
func reverseProxy(backend string) (http.Handler, error) {
	to := &url.URL{Scheme: "http", Host: backend}
	return &httputil.ReverseProxy{
		Rewrite:    func(r *httputil.ProxyRequest) { r.SetURL(to) },
		Transport:  &http.Transport{MaxIdleConnsPerHost: 512, DisableCompression: true},
		BufferPool: &bufferPool{sync.Pool{New: func() any { return new([32 << 10]byte) }}},
		ErrorLog:   log.New(io.Discard, "", 0),
	}, nil
}

// holdingProxy is reverseProxy for long replies: it reads the request's body into memory first. The server closes
// the original body when the reply begins, and a Transport that looks for the body's end only then cuts the reply off.
func holdingProxy(backend string) (http.Handler, error) {
	proxy, err := reverseProxy(backend)
	if err != nil {
		return nil, err
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, err := io.ReadAll(r.Body)
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		r.Body = io.NopCloser(bytes.NewReader(body))
		proxy.ServeHTTP(w, r)
	}), nil
}

// signer signs one ES256 JWT for each request. It reads, checks and stores nothing.
func signer(string) (http.Handler, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	s, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.ES256, Key: key}, nil)
	if err != nil {
		return nil, err
	}
	return http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		token, err := signToken(s)
		if err != nil {
			http.Error(w, err.Error(), http.StatusInternalServerError)
			return
		}
		_, _ = io.WriteString(w, `{"access_token":"`+token+`"}`)
	}), nil
}

func signToken(s jose.Signer) (string, error) {
	const claims = `{"iss":"http://127.0.0.1","sub":"machine","aud":"http://127.0.0.1/mcp","exp":%d}`
	signed, err := s.Sign(fmt.Appendf(nil, claims, time.Now().Unix()+3600))
	if err != nil {
		return "", err
	}
	return signed.CompactSerialize()
}
