package sandbox

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/usher-mcp/usher/internal/store"
)

// Sweep deletes the homes of users and clients that were deleted elsewhere: through
// another replica, or while this one was stopped. Only one goroutine may call it.
func (h *Homes) Sweep(ctx context.Context) error {
	if !exists(h.folder()) {
		return nil
	}
	revision, err := h.Store.Revision(ctx)
	if err != nil {
		return err
	}
	// A server's process clears the flag when it ends. Setting the flag before the sweep, and not after it,
	// makes sure that a process which ends during this sweep causes another.
	wasUpToDate := h.upToDate.Swap(true)
	if wasUpToDate && revision == h.sweptAt {
		return nil
	}
	accounts, err := os.ReadDir(h.folder())
	for _, account := range accounts {
		err = errors.Join(err, h.removeIfDeleted(ctx, account.Name()))
	}
	if err != nil {
		h.upToDate.Store(false)
		return err
	}
	h.sweptAt = revision
	return nil
}

// removeIfDeleted removes account's folder if its subject is gone, or if another client has taken its id.
func (h *Homes) removeIfDeleted(ctx context.Context, account string) error {
	subject := subjectOf(account)
	if subject == "" {
		return nil
	}
	current, err := h.accountOf(ctx, "", subject)
	if err != nil && !errors.Is(err, store.ErrNotFound) {
		return err
	}
	if current == account {
		return nil
	}
	return removeTree(filepath.Join(h.folder(), account))
}

// RemoveHomes deletes the homes that subject, who has just been deleted, has in this data folder.
func RemoveHomes(data, subject string) error {
	homes := filepath.Join(data, homesFolder)
	databases, err := os.ReadDir(homes)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	for _, database := range databases {
		folder := filepath.Join(homes, database.Name())
		accounts, readErr := os.ReadDir(folder)
		err = errors.Join(err, readErr)
		for _, account := range accounts {
			if subjectOf(account.Name()) == subject {
				err = errors.Join(err, removeTree(filepath.Join(folder, account.Name())))
			}
		}
	}
	return err
}

// removeTree is os.RemoveAll for folders that their process has made read-only, as Go's
// module cache is. It follows no link out of path.
func removeTree(path string) error {
	if err := os.RemoveAll(path); err == nil {
		return nil
	}
	makeFoldersWritable(path)
	return os.RemoveAll(path)
}

// makeFoldersWritable ignores errors: what fails here makes the removal fail too, which reports it.
func makeFoldersWritable(path string) {
	_ = os.Chmod(path, 0o700)
	root, err := os.OpenRoot(path)
	if err != nil {
		return
	}
	defer root.Close()
	_ = fs.WalkDir(root.FS(), ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() {
			_ = root.Chmod(name, 0o700)
		}
		return nil
	})
}
