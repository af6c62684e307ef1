// Package jwks verifies JWTs with somebody else's published keys. Call At or Of.
package jwks

import (
	"context"
	"crypto/rsa"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"reflect"
	"sync/atomic"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
	"golang.org/x/sync/singleflight"
	"golang.org/x/time/rate"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/accesstoken"
	"github.com/usher-mcp/usher/internal/oauth/discover"
)

const (
	fresh        = 5 * time.Minute
	usable       = time.Hour // while the keys cannot be fetched
	fetchEvery   = 5 * time.Second
	fetchBurst   = 3
	fetchTimeout = 10 * time.Second
	maxKeys      = 64

	maxStrangersSet = 64 << 10
)

// ErrSignature means that no key verifies the token. Any other error is an outage.
var ErrSignature = errors.New("its signature does not verify")

// Document is a JWK Set whose keys have not been parsed, so that one of an unknown type spoils no other.
type Document struct {
	Keys []json.RawMessage `json:"keys"`
}

// Keys is a set of public keys.
type Keys []jose.JSONWebKey

// Public returns those of d's keys that are public, strong and meant for signatures.
func (d Document) Public() (keys Keys) {
	for _, raw := range d.Keys[:min(len(d.Keys), maxKeys)] {
		if accesstoken.MayBePrivate(raw) { // slow to parse
			continue
		}
		var k jose.JSONWebKey
		if k.UnmarshalJSON(raw) == nil && Acceptable(&k) && (k.Use == "" || k.Use == "sig") {
			keys = append(keys, k)
		}
	}
	return keys
}

// Acceptable reports whether k is a public key that is neither weak nor too costly to verify with.
func Acceptable(k *jose.JSONWebKey) bool {
	if public, ok := k.Key.(*rsa.PublicKey); ok && (public.N.BitLen() < 2048 || public.N.BitLen() > 8192) {
		return false
	}
	return k.Valid() && k.IsPublic()
}

// Source is a key set that is fetched when needed, at a bounded rate.
type Source struct {
	Verifier Verifier // set it before the first use

	fetch   func(context.Context) (Document, error)
	limiter *rate.Limiter
	flight  singleflight.Group
	last    atomic.Pointer[fetched]
}

type fetched struct {
	keys Keys
	at   time.Time
	err  error // of a later attempt
}

func newSource(fetch func(context.Context) (Document, error)) *Source {
	s := &Source{fetch: fetch, limiter: rate.NewLimiter(rate.Every(fetchEvery), fetchBurst)}
	s.last.Store(new(fetched))
	return s
}

// At returns the keys at address.
func At(c *http.Client, address string) *Source { return at(c, address, discover.MaxDocument) }

// StrangersAt is At for an address that a stranger chose.
func StrangersAt(c *http.Client, address string, work Work) *Source {
	s := at(c, address, maxStrangersSet)
	s.Verifier = Verifier{Work: work, Stranger: true}
	return s
}

func at(c *http.Client, address string, maxSize int64) *Source {
	return newSource(func(ctx context.Context) (d Document, err error) {
		if !oauth.IsSecure(address) {
			return d, fmt.Errorf("the key set's address %q is neither https nor loopback", address)
		}
		if err = discover.JSONUpTo(ctx, c, address, maxSize, &d); err == nil && d.Keys == nil {
			err = fmt.Errorf("%s is not a key set: it has no member keys", address)
		}
		return d, err
	})
}

// Of returns the keys that issuer's metadata points to.
func Of(c *http.Client, issuer string) *Source {
	return newSource(func(ctx context.Context) (Document, error) {
		m, err := discover.Server(ctx, c, issuer)
		if err != nil {
			return Document{}, err
		}
		if m.JWKSURI == "" {
			return Document{}, fmt.Errorf("the metadata of %s has no jwks_uri; configure the key set's address", issuer)
		}
		return At(c, m.JWKSURI).fetch(ctx)
	})
}

// Verify is Verifier.Verify. It fetches the keys again if they are old, or if none fits.
func (s *Source) Verify(ctx context.Context, token *jwt.JSONWebToken, claims ...any) error {
	last := s.last.Load()
	age := time.Since(last.at)
	var tried Keys
	if age < fresh || age < usable && last.err != nil {
		err := s.Verifier.Verify(ctx, last.keys, token, claims...)
		if err == nil && age >= fresh {
			s.refresh(ctx) // in the background: the host is in trouble
		}
		if !errors.Is(err, ErrSignature) {
			return err
		}
		tried = last.keys
	}
	if err := s.await(ctx); err != nil {
		return err
	}
	last = s.last.Load()
	if time.Since(last.at) < usable && !reflect.DeepEqual(last.keys, tried) {
		err := s.Verifier.Verify(ctx, last.keys, token, claims...)
		if !errors.Is(err, ErrSignature) {
			return err
		}
	}
	if last.err != nil {
		return fmt.Errorf("cannot fetch the keys: %w", last.err)
	}
	return ErrSignature
}

// await returns once the keys have been fetched again, if they may be.
func (s *Source) await(ctx context.Context) error {
	select {
	case <-s.refresh(ctx):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (s *Source) refresh(ctx context.Context) <-chan singleflight.Result {
	return s.flight.DoChan("", func() (any, error) {
		if !s.limiter.Allow() {
			return nil, nil
		}
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), fetchTimeout)
		defer cancel()
		next := *s.last.Load()
		var d Document
		if d, next.err = s.fetch(ctx); next.err == nil {
			next.keys, next.at = d.Public(), time.Now()
		}
		s.last.Store(&next)
		return nil, nil
	})
}
