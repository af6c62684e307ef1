package jwks

import (
	"context"
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func TestKeysAge(t *testing.T) {
	key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	signer := must(jose.NewSigner(jose.SigningKey{Algorithm: jose.EdDSA, Key: key}, nil))
	raw := must(jwt.Signed(signer).Claims(jwt.Claims{}).Serialize())
	token := must(jwt.ParseSigned(raw, []jose.SignatureAlgorithm{jose.EdDSA}))
	published, down := []json.RawMessage{must(jose.JSONWebKey{Key: key.Public()}.MarshalJSON())}, errors.New("down")
	synctest.Test(t, func(t *testing.T) {
		var keys []json.RawMessage
		var fault error
		s := newSource(func(context.Context) (Document, error) { return Document{keys}, fault })
		for _, step := range []struct {
			name        string
			wait        time.Duration
			keys        []json.RawMessage
			fault, want error
		}{
			{"published", 0, published, nil, nil},
			{"a short outage", 59 * time.Minute, nil, down, nil},
			{"a long outage", time.Minute, nil, down, down},
			{"back", time.Minute, published, nil, nil},
			{"withdrawn, but cached", 4 * time.Minute, nil, nil, nil},
			{"withdrawn", time.Minute, nil, nil, ErrSignature},
		} {
			time.Sleep(step.wait)
			keys, fault = step.keys, step.fault
			if err := s.Verify(t.Context(), token); !errors.Is(err, step.want) {
				t.Errorf("%s: got %v, want %v", step.name, err, step.want)
			}
			synctest.Wait()
		}
	})
}
