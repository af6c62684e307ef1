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

// maxSelfRegisteredKeys is how many of a self-registered client's keys are tried on one token. Fewer are tried if
// they would cost more than SlowestCheck together.
const maxSelfRegisteredKeys = 4

// Verifier checks signatures. The zero value tries every key that fits, under no limit.
type Verifier struct {
	Work           Work
	SelfRegistered bool // no operator chose the keys, so only a few are tried
}

// Verify checks token's signature, and reads its claims into each of claims.
// Only a bad signature counts as work: the cost of a good one is refunded.
func (v Verifier) Verify(ctx context.Context, keys Keys, token *jwt.JSONWebToken, claims ...any) error {
	candidates, cost := v.candidates(keys, token.Headers[0])
	work := OrUnlimited(v.Work)
	if err := work.Take(ctx, cost); err != nil {
		return err
	}
	for _, k := range candidates {
		if err := token.Claims(k.Key, claims...); err == nil {
			work.Refund(ctx, cost)
			return nil
		}
	}
	return ErrSignature
}

// VerifyWith is Verify for keys that have not been parsed. It parses only those that token's key id can mean.
func (v Verifier) VerifyWith(ctx context.Context, d Document, token *jwt.JSONWebToken) error {
	wanted := token.Headers[0].KeyID
	var named Document
	for _, raw := range d.Keys {
		var key struct {
			ID string `json:"kid"`
		}
		if err := json.Unmarshal(raw, &key); err != nil {
			continue
		}
		if keyIDsAgree(key.ID, wanted) {
			named.Keys = append(named.Keys, raw)
		}
		// Twice as many are parsed as will be tried, because some may be of another type than the token needs.
		if v.SelfRegistered && len(named.Keys) == 2*maxSelfRegisteredKeys {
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
		overLimit := len(candidates) == maxSelfRegisteredKeys || cost+Cost(&k) > SlowestCheck
		if v.SelfRegistered && overLimit {
			break
		}
		candidates = append(candidates, k)
		cost += Cost(&k)
	}
	return candidates, cost
}

// keyIDsAgree reports whether two key ids are equal, or either is absent.
func keyIDsAgree(a, b string) bool { return a == "" || b == "" || a == b }

// fits reports whether k could have signed a token with this header.
func fits(k *jose.JSONWebKey, h jose.Header) bool {
	if !keyIDsAgree(k.KeyID, h.KeyID) {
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
