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
	"github.com/usher-mcp/usher/internal/support/safefile"
)

// FileStore keeps the document in dir/credentials.json, with mode 0600, and locks across processes.
// An empty dir means $USHER_HOME, or else the folder usher in the user's configuration folder.
func FileStore(dir string) Store {
	dir = cmp.Or(dir, os.Getenv("USHER_HOME"))
	if dir != "" {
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
	err error // why there is no dir; Load, Save and Lock return it
}

// String returns the path of the document.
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
	if err := s.makeFolders(); err != nil {
		return err
	}
	return safefile.Replace(s.String(), data)
}

func (s fileStore) makeFolders() error {
	if s.err != nil {
		return s.err
	}
	return os.MkdirAll(filepath.Join(s.dir, "locks"), 0o700)
}

func (s fileStore) Lock(ctx context.Context, name string) (func(), error) {
	if err := s.makeFolders(); err != nil {
		return nil, err
	}
	path := filepath.Join(s.dir, "locks", oauth.Hash(name)[:16])
	lock := flock.New(path, flock.SetPermissions(0o600))
	if _, err := lock.TryLockContext(ctx, 20*time.Millisecond); err != nil {
		return nil, err
	}
	return func() { _ = lock.Close() }, nil
}
