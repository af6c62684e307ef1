package cli

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/app"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/keys"
)

func keysCommand() *cobra.Command {
	list := operating(&cobra.Command{Use: "list", Short: "List the signing keys that are published", Args: between(0, 0)}, listKeys)
	return group("keys", "List, rotate and withdraw keys", list, keysRotate(), keysWithdraw(), keysRotateMaster())
}

func listKeys(ctx context.Context, s *operator.Service, _ []string) (report, error) {
	infos, err := keys.List(ctx, s.Store)
	return table(infos, "ID ALGORITHM SIGNS STATE FROM UNTIL EXPIRES", func(k keys.Info) []string {
		return []string{k.ID, k.Algorithm, k.Signs, k.State, when(k.SignsFrom), when(k.SignsUntil), when(k.ExpiresAt)}
	}), err
}

func keysRotate() *cobra.Command {
	cmd := &cobra.Command{Use: "rotate", Short: "Publish new signing keys, which sign after keys.publish_for; tokens stay valid", Args: between(0, 0)}
	now := cmd.Flags().Bool("now", false, "sign with the new keys at once")
	return operatingWith(cmd, func(ctx context.Context, cfg *config.Config, s *operator.Service, _ []string) (report, error) {
		ring, err := app.Ring(ctx, cfg, s)
		if err != nil {
			return report{}, err
		}
		wait := cfg.Keys.PublishFor
		if *now {
			wait = 0
		}
		if err := ring.Rotate(ctx, wait); err != nil {
			return report{}, err
		}
		return listKeys(ctx, s, nil)
	})
}

func keysWithdraw() *cobra.Command {
	cmd := &cobra.Command{Use: "withdraw {ID | --all}", Short: "Delete a leaked signing key; its tokens stop working, and clients refresh", Args: between(0, 1)}
	all := cmd.Flags().Bool("all", false, "withdraw every signing key")
	return operatingWith(cmd, func(ctx context.Context, cfg *config.Config, s *operator.Service, ids []string) (report, error) {
		if *all == (len(ids) > 0) {
			return report{}, errors.New("give either a key's id or --all; `usher keys list` shows them")
		}
		ring, err := app.Ring(ctx, cfg, s)
		if err != nil {
			return report{}, err
		}
		if *all {
			infos, err := keys.List(ctx, s.Store)
			if err != nil {
				return report{}, err
			}
			for _, k := range infos {
				ids = append(ids, k.ID)
			}
		}
		if err := ring.Withdraw(ctx, ids...); errors.Is(err, keys.ErrNoKey) {
			return report{}, fmt.Errorf("%w; `usher keys list` shows them", err)
		} else if err != nil {
			return report{}, err
		}
		return listKeys(ctx, s, nil)
	})
}

func keysRotateMaster() *cobra.Command {
	cmd := &cobra.Command{Use: "rotate-master", Short: "Replace the master key; nobody is signed out", Args: between(0, 0)}
	file := cmd.Flags().String("new-key-file", "", "`FILE` with the new key, 32 bytes in base64; required with USHER_MASTER_KEY (default: a random key)")
	return operatingWith(cmd, func(ctx context.Context, cfg *config.Config, s *operator.Service, _ []string) (report, error) {
		var next *keys.Secret
		if cmd.Flags().Changed("new-key-file") {
			text, err := os.ReadFile(*file)
			if pathErr, ok := errors.AsType[*os.PathError](err); ok {
				return report{}, fmt.Errorf("cannot read --new-key-file: %w", pathErr.Err) // its value may be the key itself
			}
			key, ok := keys.ParseKey(text)
			if !ok {
				return report{}, errors.New("--new-key-file must hold 32 bytes in base64; make them with `openssl rand -base64 32`")
			}
			next = &key
		}
		done, err := app.RotateMaster(ctx, cfg, s, next)
		switch {
		case !done.Changed:
			return sentence(done, "that master key is in force already"), err
		case done.File == "":
			return sentence(done, "master key replaced; set USHER_MASTER_KEY to the new one before the next start, and keep the old one for earlier backups"), err
		}
		return sentence(done, "master key replaced; save a copy of %s. Earlier backups need the old one, now in %s", done.File, done.OldFile), err
	})
}
