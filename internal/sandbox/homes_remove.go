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
	// The flag is set before the sweep, so that a process that ends meanwhile clears it for the next one.
	wasUpToDate := h.upToDate.Swap(true)
	if wasUpToDate && revision == h.sweptAt {
		return nil
	}
	owners, err := os.ReadDir(h.folder())
	for _, owner := range owners {
		err = errors.Join(err, h.removeIfDeleted(ctx, owner.Name()))
	}
	if err != nil {
		h.upToDate.Store(false)
		return err
	}
	h.sweptAt = revision
	return nil
}

// removeIfDeleted removes owner's folder if its subject is gone, or if another client has taken its id.
func (h *Homes) removeIfDeleted(ctx context.Context, owner string) error {
	subject := subjectOf(owner)
	if subject == "" {
		return nil
	}
	current, err := h.ownerOf(ctx, "", subject)
	if err != nil && !errors.Is(err, store.ErrNotFound) {
		return err
	}
	if current == owner {
		return nil
	}
	return removeTree(filepath.Join(h.folder(), owner))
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
		owners, readErr := os.ReadDir(folder)
		err = errors.Join(err, readErr)
		for _, owner := range owners {
			if subjectOf(owner.Name()) == subject {
				err = errors.Join(err, removeTree(filepath.Join(folder, owner.Name())))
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
