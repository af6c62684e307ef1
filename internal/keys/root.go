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

	"github.com/usher-mcp/usher/internal/safefile"
	"github.com/usher-mcp/usher/internal/store"
)

const rootSetting = "root_secret"

// Master says where the master key is.
type Master struct {
	Key  []byte // 32 bytes; if nil, File is used
	File string // made at the first start
}

// OpenRoot returns the database's root secret, which it creates in a new database.
// A master key that is missing or wrong is an error: nothing is ever replaced.
func OpenRoot(ctx context.Context, st *store.Store, m Master) (Secret, error) {
	sealed, err := st.Setting(ctx, rootSetting)
	isNew := errors.Is(err, store.ErrNotFound)
	if err != nil && !isNew {
		return Secret{}, err
	}
	master, err := m.load(isNew)
	if err != nil {
		return Secret{}, err
	}
	if isNew {
		root := newSecret()
		err := st.InitSetting(ctx, rootSetting, master.Seal(root[:], rootSetting))
		if errors.Is(err, store.ErrExists) {
			return OpenRoot(ctx, st, m) // another process was first
		}
		return root, err
	}
	root, err := master.Open(sealed, rootSetting)
	if err != nil || len(root) != len(Secret{}) {
		return Secret{}, fmt.Errorf("the master key in %s is not the one that sealed this database; supply the original key (nothing was changed)", m.place())
	}
	return Secret(root), nil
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
		key := newSecret()
		err := safefile.Create(m.File, []byte(base64.StdEncoding.EncodeToString(key[:])+"\n"))
		if err != nil && !errors.Is(err, fs.ErrExist) {
			return Secret{}, fmt.Errorf("cannot write the master key: %w", err)
		}
	}
	text, err := os.ReadFile(m.File)
	if err != nil {
		return Secret{}, fmt.Errorf("cannot read the master key (%w); restore that file or set USHER_MASTER_KEY", err)
	}
	key, err := base64.StdEncoding.DecodeString(strings.TrimSpace(string(text)))
	if err != nil || len(key) != len(Secret{}) {
		return Secret{}, fmt.Errorf("the master key in %s is not 32 bytes in base64; restore that file from a backup (nothing was changed)", m.File)
	}
	return Secret(key), nil
}
