package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/gofrs/flock"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/support/credfile"
	"github.com/usher-mcp/usher/internal/support/safefile"
)

// Store keeps one document, which holds the secrets for every server.
type Store interface {
	// Load returns what was last saved, or nil.
	Load(ctx context.Context) ([]byte, error)
	// Save replaces the document, wholly or not at all.
	Save(ctx context.Context, data []byte) error
	// Lock waits until no other user of the store holds name. Different names do not exclude each other.
	// ctx bounds the wait, not how long the lock is held.
	Lock(ctx context.Context, name string) (unlock func(), err error)
}

// FileStore keeps the document in dir/credentials.json, with mode 0600, and locks across processes.
// An empty dir means $USHER_HOME, or else the folder usher in the user's configuration folder.
func FileStore(dir string) Store {
	if dir = cmp.Or(dir, os.Getenv("USHER_HOME")); dir != "" {
		return fileStore{dir: dir}
	}
	base, err := os.UserConfigDir()
	if err != nil {
		return fileStore{err: fmt.Errorf("%w; set USHER_HOME to a folder", err)}
	}
	return fileStore{dir: filepath.Join(base, "usher")}
}

type fileStore struct {
	dir string
	err error
}

func (s fileStore) String() string { return filepath.Join(s.dir, "credentials.json") }

func (s fileStore) Load(context.Context) ([]byte, error) {
	if s.err != nil {
		return nil, s.err
	}
	data, err := os.ReadFile(s.String())
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return data, err
}

func (s fileStore) Save(_ context.Context, data []byte) error {
	if err := s.prepare(); err != nil {
		return err
	}
	return safefile.Replace(s.String(), data)
}

func (s fileStore) prepare() error {
	if s.err != nil {
		return s.err
	}
	return os.MkdirAll(filepath.Join(s.dir, "locks"), 0o700)
}

func (s fileStore) Lock(ctx context.Context, name string) (func(), error) {
	if err := s.prepare(); err != nil {
		return nil, err
	}
	lock := flock.New(filepath.Join(s.dir, "locks", oauth.Hash(name)[:16]), flock.SetPermissions(0o600))
	if _, err := lock.TryLockContext(ctx, 20*time.Millisecond); err != nil {
		return nil, err
	}
	return func() { _ = lock.Close() }, nil
}

func (c *Client) load(ctx context.Context) (f *credfile.File, err error) {
	data, err := c.cfg.Store.Load(ctx)
	if err == nil {
		f, err = credfile.Decode(data)
	}
	if err != nil {
		place := ""
		if file, ok := c.cfg.Store.(fileStore); ok && file.err == nil {
			place = " in " + file.String()
		}
		return nil, fmt.Errorf("cannot read the credentials%s: %w", place, err)
	}
	return f, nil
}

// update outlives a cancelled request, or a rotated refresh token would be lost.
func (c *Client) update(ctx context.Context, edit func(*credfile.File) error) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 30*time.Second)
	defer cancel()
	unlock, err := c.cfg.Store.Lock(ctx, "document")
	if err != nil {
		return fmt.Errorf("cannot lock the credentials: %w", err)
	}
	defer unlock()
	f, err := c.load(ctx)
	if err != nil {
		return err
	}
	if err := edit(f); err != nil {
		return err
	}
	data, err := f.Encode()
	if err == nil {
		err = c.cfg.Store.Save(ctx, data)
	}
	if err != nil {
		return fmt.Errorf("cannot save the credentials: %w", err)
	}
	return nil
}
