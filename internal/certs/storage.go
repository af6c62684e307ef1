package certs

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/caddyserver/certmagic"

	"github.com/usher-mcp/usher/internal/keys"
	"github.com/usher-mcp/usher/internal/store"
)

// folder is where certmagic's files lie among the store's settings.
const folder = "certificates"

// storage is certmagic's file system in the store, so that replicas share the account, certificates and challenges.
type storage struct {
	store  *store.Store
	sealer keys.Secret

	mu    sync.Mutex
	locks map[string]func() error // each releases its lock; nil once closed
}

func newStorage(st *store.Store, sealer keys.Secret) *storage {
	return &storage{store: st, sealer: sealer, locks: map[string]func() error{}}
}

// file is the value of a setting. It is sealed with its key as the label. The JSON names are the stored format.
type file struct {
	Value    []byte    `json:"value"`
	Modified time.Time `json:"modified"`
}

// settingOf returns the name of the setting for one of certmagic's keys, which are paths.
func settingOf(key string) string { return strings.TrimSuffix(folder+"/"+key, "/") }

func (s *storage) Store(ctx context.Context, key string, value []byte) error {
	plain, err := json.Marshal(file{Value: value, Modified: time.Now()})
	if err != nil {
		return err
	}
	return s.store.SetSetting(ctx, settingOf(key), s.sealer.Seal(plain, key))
}

func (s *storage) read(ctx context.Context, key string) (f file, err error) {
	sealed, err := s.store.Setting(ctx, settingOf(key))
	if errors.Is(err, store.ErrNotFound) {
		return f, fs.ErrNotExist
	}
	if err != nil {
		return f, err
	}
	plain, err := s.sealer.Open(sealed, key)
	if err != nil {
		return f, fmt.Errorf("%s: %w", key, err)
	}
	err = json.Unmarshal(plain, &f)
	return f, err
}

func (s *storage) Load(ctx context.Context, key string) ([]byte, error) {
	f, err := s.read(ctx, key)
	return f.Value, err
}

func (s *storage) Delete(ctx context.Context, key string) error {
	return s.store.DeleteSettingsUnder(ctx, settingOf(key))
}

func (s *storage) Exists(ctx context.Context, key string) bool {
	names, err := s.store.SettingsUnder(ctx, settingOf(key))
	return err == nil && len(names) > 0
}

// List returns the keys of the files and folders in dir. Only files are stored: a folder is a prefix of their keys.
func (s *storage) List(ctx context.Context, dir string, recursive bool) ([]string, error) {
	names, err := s.store.SettingsUnder(ctx, settingOf(dir))
	if err != nil {
		return nil, err
	}
	if len(names) == 0 {
		return nil, fs.ErrNotExist
	}
	var found []string
	for _, name := range names {
		below, ok := strings.CutPrefix(name, settingOf(dir)+"/")
		if !ok {
			continue // dir itself is a file
		}
		key := dir
		for part := range strings.SplitSeq(below, "/") {
			key = path.Join(key, part)
			found = append(found, key)
			if !recursive {
				break
			}
		}
	}
	slices.Sort(found)
	return slices.Compact(found), nil
}

func (s *storage) Stat(ctx context.Context, key string) (certmagic.KeyInfo, error) {
	f, err := s.read(ctx, key)
	if errors.Is(err, fs.ErrNotExist) && s.Exists(ctx, key) {
		return certmagic.KeyInfo{Key: key}, nil // a folder
	}
	return certmagic.KeyInfo{Key: key, Modified: f.Modified, Size: int64(len(f.Value)), IsTerminal: true}, err
}
