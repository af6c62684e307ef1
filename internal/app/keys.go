package app

import (
	"context"
	"errors"
	"time"

	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/keys"
	"github.com/usher-mcp/usher/internal/store"
)

func keyPolicy(cfg *config.Config, sink audit.Sink) keys.Policy {
	return keys.Policy{
		Algorithm:   cfg.Tokens.Algorithm,
		TokenTTL:    longestTokenTTL(cfg),
		RotateEvery: cfg.Keys.RotateEvery,
		PublishFor:  cfg.Keys.PublishFor,
		Changed: func(ctx context.Context, what string) {
			sink.Record(ctx, audit.Event{Type: audit.KeyChanged, Detail: what})
		},
	}
}

// longestTokenTTL returns how long any client's access token can last, if it is made under cfg.
func longestTokenTTL(cfg *config.Config) time.Duration {
	return max(cfg.Tokens.AccessTTL, store.MaxClientAccessTTL)
}

// requireKeys fails unless the store has signing keys, and there is a master key to open them. Otherwise a command
// that was given the wrong data would make keys there, and report success.
func requireKeys(ctx context.Context, cfg *config.Config, st *store.Store) error {
	stored, err := st.SigningKeys(ctx)
	switch {
	case err != nil:
		return err
	case len(stored) == 0:
		return errors.New("there are no keys here: `usher serve` makes them at its first start; " +
			"name its data with --data, --database or --config")
	case lacksSharedMasterKey(cfg):
		return errors.New("set USHER_MASTER_KEY to the key that the replicas have")
	}
	return nil
}

// Ring opens the signing keys for an operator's command.
func Ring(ctx context.Context, cfg *config.Config, service *operator.Service) (*keys.Ring, error) {
	if err := requireKeys(ctx, cfg, service.Store); err != nil {
		return nil, err
	}
	root, err := openRoot(ctx, cfg, service.Store)
	if err != nil {
		return nil, err
	}
	return keys.NewRing(service.Store, root, keyPolicy(cfg, service.Audit)), nil
}

// RotateMaster is keys.RotateMaster for an operator's command. It audits a change even if an error follows it.
func RotateMaster(
	ctx context.Context, cfg *config.Config, service *operator.Service, next *keys.Secret,
) (keys.Resealed, error) {
	if err := requireKeys(ctx, cfg, service.Store); err != nil {
		return keys.Resealed{}, err
	}
	resealed, err := keys.RotateMaster(ctx, service.Store, masterOf(cfg), next)
	if resealed.Changed {
		service.Audit.Record(ctx, audit.Event{Type: audit.KeyChanged, Detail: "master key replaced"})
	}
	return resealed, err
}
