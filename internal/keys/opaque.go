package keys

import (
	"context"
	"encoding/json"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/oauth"
)

// An opaque token is its claims, sealed under a secret that lives and dies with a
// signing key. So it needs no row, and rotation and withdrawal cover it as they do a JWT.
const opaquePrefix = oauth.OpaquePrefix

// IsOpaque reports whether token has the form that Seal gives.
func IsOpaque(token string) bool { return strings.HasPrefix(token, opaquePrefix) }

// Seal returns claims as an opaque token.
func (r *Ring) Seal(ctx context.Context, claims any) (string, error) {
	key, payload, err := r.signerAndPayload(ctx, forAccessTokens, claims)
	if err != nil {
		return "", err
	}
	return opaquePrefix + key.opaqueSealer.Seal(payload, ""), nil
}

// Unseal is the inverse of Seal. It returns the key's id, or ErrUnsealable.
func (r *Ring) Unseal(ctx context.Context, token string, claims any) (keyID string, err error) {
	keys, err := r.keys(ctx)
	if err != nil {
		return "", err
	}
	// An opaque token does not name its key, so each key is tried.
	sealed := strings.TrimPrefix(token, opaquePrefix)
	for _, key := range keys {
		payload, err := key.opaqueSealer.Open(sealed, "")
		if err == nil && !key.expired(time.Now()) {
			return key.ID, json.Unmarshal(payload, claims)
		}
	}
	return "", ErrUnsealable
}
