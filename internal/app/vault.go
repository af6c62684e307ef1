package app

import (
	"context"

	"github.com/usher-mcp/usher/internal/keys"
	"github.com/usher-mcp/usher/internal/store"
)

// CertificateVault returns where automatic certificates are kept, and the key that seals them.
// The code that obtains them stays outside, so that a program that embeds Usher does not link it.
func (a *App) CertificateVault(ctx context.Context) (*store.Store, keys.Secret, error) {
	root, err := openRoot(ctx, a.cfg, a.store)
	if err != nil {
		return nil, keys.Secret{}, err
	}
	return a.store, root.For("certificates"), nil
}
