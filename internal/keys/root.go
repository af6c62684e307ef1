// Package keys holds Usher's secrets. The master key, which stays outside the
// database, seals one root secret; everything else is derived from the root or
// sealed under it. Call OpenRoot, then OpenRing.
package keys

import (
	"context"
	"errors"

	"github.com/usher-mcp/usher/internal/store"
)

// rootSetting names the setting that holds the sealed root secret, and is the label of that seal.
const rootSetting = "root_secret"

// OpenRoot returns the database's root secret, which it creates in a new database.
// A master key that is missing or wrong is an error: nothing is ever replaced.
func OpenRoot(ctx context.Context, st *store.Store, m Master) (Secret, error) {
	sealed, err := st.Setting(ctx, rootSetting)
	if errors.Is(err, store.ErrNotFound) {
		return createRoot(ctx, st, m)
	}
	if err != nil {
		return Secret{}, err
	}
	root, err := m.unsealRoot(sealed)
	if !errors.Is(err, ErrWrongMaster) || !m.inFile() {
		return root, err
	}

	// A rotation of the key file may be under way, or have been cut short.
	unlock, lockErr := m.lock(ctx)
	if lockErr != nil {
		return root, err // that the key is wrong is the error to report
	}
	defer unlock()
	root, _, err = m.resumeRotation(ctx, st)
	return root, err
}

func createRoot(ctx context.Context, st *store.Store, m Master) (Secret, error) {
	master, err := m.loadOrCreate()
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
