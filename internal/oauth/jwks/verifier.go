package jwks

import (
	"context"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"encoding/json"
	"strconv"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
)

// Of a stranger's keys, only the first few that fit a token are tried, and fewer if they are slow.
const (
	maxStrangersKeys = 4
	// SlowestCheck is what the slowest acceptable key costs, and so the most for a stranger's keys together.
	SlowestCheck = 4 * time.Millisecond
)

// Work limits the processor time that ctx's caller can cause.
type Work interface {
	Take(ctx context.Context, cost time.Duration) error
	Refund(ctx context.Context, cost time.Duration)
}

type unlimited struct{}

func (unlimited) Take(context.Context, time.Duration) error { return nil }
func (unlimited) Refund(context.Context, time.Duration)     {}

// OrUnlimited returns w, or for nil a Work that allows everything.
func OrUnlimited(w Work) Work {
	if w == nil {
		return unlimited{}
	}
	return w
}

// Verifier checks signatures. The zero value tries every key that fits, under no limit.
type Verifier struct {
	Work     Work
	Stranger bool // no operator chose the keys, so only a few are tried
}

// Verify checks token's signature, and reads its claims into each of claims. Only a bad one counts as work.
func (v Verifier) Verify(ctx context.Context, keys Keys, token *jwt.JSONWebToken, claims ...any) error {
	candidates, cost := v.candidates(keys, token.Headers[0])
	work := OrUnlimited(v.Work)
	if err := work.Take(ctx, cost); err != nil {
		return err
	}
	for _, k := range candidates {
		if token.Claims(k.Key, claims...) == nil {
			work.Refund(ctx, cost)
			return nil
		}
	}
	return ErrSignature
}

// VerifyWith is Verify for keys that have not been parsed. It parses only those that token's key id leaves.
func (v Verifier) VerifyWith(ctx context.Context, d Document, token *jwt.JSONWebToken) error {
	wanted := token.Headers[0].KeyID
	var named Document
	for _, raw := range d.Keys {
		var key struct {
			ID string `json:"kid"`
		}
		if json.Unmarshal(raw, &key) == nil && (wanted == "" || key.ID == "" || key.ID == wanted) {
			named.Keys = append(named.Keys, raw)
		}
		if v.Stranger && len(named.Keys) == 2*maxStrangersKeys { // some may be of another type
			break
		}
	}
	return v.Verify(ctx, named.Public(), token)
}

// candidates returns the keys to try, and what it costs to try them all.
func (v Verifier) candidates(keys Keys, h jose.Header) (candidates Keys, cost time.Duration) {
	for _, k := range keys {
		if !fits(&k, h) {
			continue
		}
		if v.Stranger && (len(candidates) == maxStrangersKeys || cost+Cost(&k) > SlowestCheck) {
			break
		}
		candidates = append(candidates, k)
		cost += Cost(&k)
	}
	return candidates, cost
}

// fits reports whether k could have signed a token with this header.
func fits(k *jose.JSONWebKey, h jose.Header) bool {
	if h.KeyID != "" && k.KeyID != "" && k.KeyID != h.KeyID {
		return false
	}
	if k.Algorithm != "" && k.Algorithm != h.Algorithm {
		return false
	}
	switch key := k.Key.(type) {
	case *rsa.PublicKey:
		return strings.HasPrefix(h.Algorithm, "RS") || strings.HasPrefix(h.Algorithm, "PS")
	case *ecdsa.PublicKey:
		return h.Algorithm == "ES"+strconv.Itoa(min(key.Params().BitSize, 512)) // P-521 signs ES512
	case ed25519.PublicKey:
		return h.Algorithm == string(jose.EdDSA)
	}
	return false
}

// Cost estimates the time to check one signature with k, which is Acceptable.
func Cost(k *jose.JSONWebKey) time.Duration {
	const (
		usual = 125 * time.Microsecond // P-256, Ed25519, RSA of 2,048 bits
		slow  = time.Millisecond
		worst = SlowestCheck

		usualExponent = 65537
	)
	switch key := k.Key.(type) {
	case *rsa.PublicKey:
		if key.N.BitLen() > 4096 || key.E > usualExponent {
			return worst
		}
		if key.N.BitLen() > 2048 {
			return slow / 2
		}
	case *ecdsa.PublicKey:
		if key.Params().BitSize > 384 {
			return worst
		}
		if key.Params().BitSize > 256 {
			return slow
		}
	}
	return usual
}
