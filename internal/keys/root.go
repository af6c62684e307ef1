// Package keys holds Usher's secrets. The master key, which stays outside the
// database, seals one root secret; everything else is derived from the root or
// sealed under it. Call OpenRoot, then OpenRing.
package keys

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/support/safefile"
)

const rootSetting = "root_secret"

// ErrWrongMaster means that the master key does not open the root secret.
var ErrWrongMaster = errors.New("is not the one that sealed this database")

// Master says where the master key is.
type Master struct {
	Key  []byte // 32 bytes; if nil, File is used
	File string // made at the first start
}

// OpenRoot returns the database's root secret, which it creates in a new database.
// A master key that is missing or wrong is an error: nothing is ever replaced.
func OpenRoot(ctx context.Context, st *store.Store, m Master) (Secret, error) {
	sealed, err := st.Setting(ctx, rootSetting)
	if errors.Is(err, store.ErrNotFound) {
		return createRoot(ctx, st, m)
	} else if err != nil {
		return Secret{}, err
	}
	root, err := m.open(sealed)
	if errors.Is(err, ErrWrongMaster) && m.Key == nil {
		// The file's rotation may be under way, or have been cut short.
		if unlock, locking := m.lock(ctx); locking == nil {
			defer unlock()
			root, _, err = m.resume(ctx, st)
		}
	}
	return root, err
}

func createRoot(ctx context.Context, st *store.Store, m Master) (Secret, error) {
	master, err := m.load(true)
	if err != nil {
		return Secret{}, err
	}
	root := newSecret()
	err = st.InitSetting(ctx, rootSetting, master.Seal(root[:], rootSetting))
	if errors.Is(err, store.ErrExists) {
		return OpenRoot(ctx, st, m) // another process was first
	}
	return root, err
}

// Check reports whether m opens st, and changes nothing. Any key opens a database that has no root yet.
func (m Master) Check(ctx context.Context, st *store.Store) error {
	sealed, err := st.Setting(ctx, rootSetting)
	if errors.Is(err, store.ErrNotFound) {
		return nil
	} else if err == nil {
		_, err = m.open(sealed)
	}
	return err
}

func (m Master) open(sealed string) (Secret, error) {
	master, err := m.load(false)
	if err != nil {
		return Secret{}, err
	}
	root, err := master.Open(sealed, rootSetting)
	if err != nil || len(root) != len(Secret{}) {
		return Secret{}, fmt.Errorf("the master key in %s %w; supply the original key (nothing was changed)", m.place(), ErrWrongMaster)
	}
	return Secret(root), nil
}

func (s Secret) text() []byte { return []byte(base64.StdEncoding.EncodeToString(s[:]) + "\n") }

// ParseKey reads a master key: 32 bytes in base64.
func ParseKey(text []byte) (key Secret, ok bool) {
	raw, err := base64.StdEncoding.DecodeString(strings.TrimSpace(string(text)))
	copy(key[:], raw)
	return key, err == nil && len(raw) == len(key)
}

func (m Master) place() string {
	if m.Key != nil {
		return "USHER_MASTER_KEY"
	}
	return m.File
}

func (m Master) load(create bool) (Secret, error) {
	if m.Key != nil {
		if len(m.Key) != len(Secret{}) {
			return Secret{}, fmt.Errorf("the master key in %s is not 32 bytes; make one with: openssl rand -base64 32", m.place())
		}
		return Secret(m.Key), nil
	}
	if create {
		err := safefile.Create(m.File, newSecret().text())
		if err != nil && !errors.Is(err, fs.ErrExist) {
			return Secret{}, fmt.Errorf("cannot write the master key: %w", err)
		}
	}
	text, err := os.ReadFile(m.File)
	if err != nil {
		return Secret{}, fmt.Errorf("cannot read the master key (%w); restore that file or set USHER_MASTER_KEY", err)
	}
	key, ok := ParseKey(text)
	if !ok {
		return Secret{}, fmt.Errorf("the master key in %s is not 32 bytes in base64; restore that file from a backup (nothing was changed)", m.File)
	}
	return key, nil
}
