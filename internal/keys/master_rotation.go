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

// RotateMaster seals the root secret under next in place of m. If m is a key file, next may be nil, and is then made.
//
// Wherever the process dies, the database still opens. The database changes in one write. Before that write,
// a key file's new key is staged on disk, where OpenRoot finds it. After it, the staged key replaces the old one.
func RotateMaster(ctx context.Context, st *store.Store, m Master, next *Secret) (Resealed, error) {
	var outcome Resealed
	if next == nil {
		if !m.inFile() {
			return outcome, errors.New("the master key comes from USHER_MASTER_KEY, which Usher cannot change; " +
				"save a new one (openssl rand -base64 32) and give it with --new-key-file")
		}
		next = new(newSecret())
	}
	if m.inFile() {
		unlock, err := m.lock(ctx)
		if err != nil {
			return outcome, err
		}
		defer unlock()
		outcome.File = m.File
	}

	root, sealed, err := m.resumeRotation(ctx, st)
	// The rotation may have been done already. A key file must then have the new key too,
	// but the environment may still have the old one, which no longer opens the root.
	_, nextErr := next.Open(sealed, rootSetting)
	nextInForce := nextErr == nil
	if nextInForce && (err == nil || !m.inFile()) {
		return outcome, nil
	}
	if err != nil {
		return outcome, err
	}

	if m.inFile() {
		outcome.OldFile, err = m.stage(*next)
		if err != nil {
			return outcome, fmt.Errorf("cannot write the master key (nothing was changed): %w", err)
		}
	}
	err = st.SwapSetting(ctx, rootSetting, sealed, next.Seal(root[:], rootSetting))
	if errors.Is(err, store.ErrNotFound) {
		return outcome, errors.New("another process changed the master key meanwhile; this one changed nothing")
	}
	if err != nil {
		return outcome, err
	}
	outcome.Changed = true
	if m.inFile() {
		return outcome, m.installStaged()
	}
	return outcome, nil
}

// staged is where a key file's new key waits until the database has been sealed under it.
func (m Master) staged() Master { return Master{File: m.File + ".next"} }

// installStaged puts the staged key in the place of the key file.
func (m Master) installStaged() error { return os.Rename(m.staged().File, m.File) }

// stage writes next beside the key file, and also a copy of the present key. It returns the name of that copy.
func (m Master) stage(next Secret) (oldFile string, err error) {
	present, err := m.load()
	if err != nil {
		return "", err
	}
	oldFile = m.File + ".until-" + time.Now().UTC().Format("20060102T150405.000Z")
	if err := safefile.Create(oldFile, present.text()); err != nil {
		return "", err
	}
	return oldFile, safefile.Replace(m.staged().File, next.text())
}

// resumeRotation opens the root, and finishes a key file's rotation that has reached the database but not the
// file. It returns the sealed root even if m does not open it. The caller must have the lock of a key file.
func (m Master) resumeRotation(ctx context.Context, st *store.Store) (root Secret, sealed string, err error) {
	sealed, err = st.Setting(ctx, rootSetting)
	if err != nil {
		return Secret{}, "", err
	}
	root, err = m.unsealRoot(sealed)
	if !errors.Is(err, ErrWrongMaster) || !m.inFile() {
		return root, sealed, err
	}
	root, stagedErr := m.staged().unsealRoot(sealed)
	if stagedErr != nil {
		return Secret{}, sealed, err // no rotation was cut short: the key is simply wrong
	}
	return root, sealed, m.installStaged()
}

// lock keeps other processes from rotating the key file until unlock is called.
func (m Master) lock(ctx context.Context) (unlock func(), err error) {
	lock := flock.New(m.File+".lock", flock.SetPermissions(0o600))
	if _, err := lock.TryLockContext(ctx, 20*time.Millisecond); err != nil {
		return nil, fmt.Errorf("cannot lock the master key: %w", err)
	}
	return func() { _ = lock.Close() }, nil
}
