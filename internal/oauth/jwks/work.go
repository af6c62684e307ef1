package jwks

import (
	"context"
	"crypto/ecdsa"
	"crypto/rsa"
	"time"

	"github.com/go-jose/go-jose/v4"
)

// SlowestCheck is what the slowest acceptable key costs.
const SlowestCheck = 4 * time.Millisecond

// Work limits the processor time that the sender of a request can cause. The context says who that is.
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
