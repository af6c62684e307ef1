package keys

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/gofrs/flock"

	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/support/safefile"
)

// Resealed is the outcome of RotateMaster.
type Resealed struct {
	Changed bool   `json:"changed"`                // false if the new key was in force already
	File    string `json:"file,omitempty"`         // holds the new key
	OldFile string `json:"old_key_file,omitempty"` // holds the old one, which earlier backups need
}

// RotateMaster seals the root secret under next in place of m. For a key file,
// next may be nil, and is then made. Wherever the process dies, the database opens: it
// changes in one write, and a file's new key is on disk before that, where OpenRoot finds it.
func RotateMaster(ctx context.Context, st *store.Store, m Master, next *Secret) (done Resealed, err error) {
	if next == nil && m.Key != nil {
		return done, errors.New("the master key comes from USHER_MASTER_KEY, which Usher cannot change; save a new one (openssl rand -base64 32) and give it with --new-key-file")
	} else if next == nil {
		next = new(newSecret())
	}
	if m.Key == nil {
		unlock, err := m.lock(ctx)
		if err != nil {
			return done, err
		}
		defer unlock()
		done.File = m.File
	}
	root, sealed, err := m.resume(ctx, st)
	if _, other := next.Open(sealed, rootSetting); other == nil && (err == nil || m.Key != nil) {
		return done, nil
	} else if err != nil {
		return done, err
	}
	if m.Key == nil {
		if done.OldFile, err = m.stage(*next); err != nil {
			return done, fmt.Errorf("cannot write the master key (nothing was changed): %w", err)
		}
	}
	err = st.SwapSetting(ctx, rootSetting, sealed, next.Seal(root[:], rootSetting))
	if errors.Is(err, store.ErrNotFound) {
		return done, errors.New("another process changed the master key meanwhile; this one changed nothing")
	}
	if done.Changed = err == nil; done.Changed && m.Key == nil {
		err = os.Rename(m.staged().File, m.File)
	}
	return done, err
}

func (m Master) staged() Master { return Master{File: m.File + ".next"} }

// stage writes next beside the key file, and a copy of the present key, whose name it returns.
func (m Master) stage(next Secret) (old string, err error) {
	present, err := m.load(false)
	if err != nil {
		return "", err
	}
	old = m.File + ".until-" + time.Now().UTC().Format("20060102T150405.000Z")
	if err := safefile.Create(old, present.text()); err != nil {
		return "", err
	}
	return old, safefile.Replace(m.staged().File, next.text())
}

// resume opens the root, and finishes a file's rotation that has reached the database. A file must be locked.
func (m Master) resume(ctx context.Context, st *store.Store) (root Secret, sealed string, err error) {
	if sealed, err = st.Setting(ctx, rootSetting); err != nil {
		return root, "", err
	}
	if root, err = m.open(sealed); errors.Is(err, ErrWrongMaster) && m.Key == nil {
		if root, other := m.staged().open(sealed); other == nil {
			return root, sealed, os.Rename(m.staged().File, m.File)
		}
	}
	return root, sealed, err
}

func (m Master) lock(ctx context.Context) (unlock func(), err error) {
	lock := flock.New(m.File+".lock", flock.SetPermissions(0o600))
	if _, err := lock.TryLockContext(ctx, 20*time.Millisecond); err != nil {
		return nil, fmt.Errorf("cannot lock the master key: %w", err)
	}
	return func() { _ = lock.Close() }, nil
}
