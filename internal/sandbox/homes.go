package sandbox

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"

	"github.com/usher-mcp/usher/internal/grants"
	"github.com/usher-mcp/usher/internal/resource"
	"github.com/usher-mcp/usher/internal/store"
)

// homesFolder lies in the data folder, and holds DATABASE/OWNER/SERVER/{home,tmp}.
const homesFolder = "homes"

// The names of owners' folders. An owner is a subject of tokens.
const (
	userPrefix    = "user-"    // and the id, which is never given out twice
	clientPrefix  = "client-"  // and ID@CREATED, since a client's id can be taken again
	outsidePrefix = "outside-" // and a digest of another issuer and its subject
	catalogOwner  = "catalog"  // Usher itself, when it lists a server's tools
)

// catalogCaller is both the subject and the client under which the gateway lists tools.
const catalogCaller = "usher:catalog"

// Homes keeps the folders that each owner has for each server, on this machine.
type Homes struct {
	Data  string // the data folder
	Store *store.Store
	// Database names the store's contents. A start on the wrong or an empty database
	// then finds no homes, where it would otherwise delete them all.
	Database string
	Log      *slog.Logger

	sweptAt int64       // the store's revision at the last sweep that succeeded
	settled atomic.Bool // no process has ended since that sweep
}

// home is the folders of one running process.
type home struct {
	lasting, temporary string
	release            func() // call it once the process has ended
}

func (h *Homes) folder() string { return filepath.Join(h.Data, homesFolder, h.Database) }

func (h *Homes) create() error {
	if err := os.MkdirAll(h.folder(), 0o700); err != nil {
		return fmt.Errorf("cannot create the folder for users' homes (%w); choose a data folder with --data", err)
	}
	return nil
}

// open makes sure that caller's user has folders for server. issuer is empty for Usher's own subjects.
// A process can change only what lies inside the two, so no link of its making is on these paths.
func (h *Homes) open(issuer string, caller resource.Owner, server string) (*home, error) {
	owner := catalogOwner
	if caller.User != catalogCaller || caller.Client != catalogCaller {
		var err error
		if owner, err = h.ownerOf(context.Background(), issuer, caller.User); err != nil {
			return nil, err
		}
	}
	parent, err := resolve(filepath.Join(h.folder(), owner, server))
	if err != nil {
		return nil, err
	}
	opened := &home{lasting: filepath.Join(parent.path, "home"), temporary: filepath.Join(parent.path, "tmp")}
	if err := os.MkdirAll(opened.lasting, 0o700); err != nil {
		return nil, err
	}

	// An owner's processes share the temporary folder, even across replicas. The last to end removes it.
	lock, err := os.Open(parent.path)
	if err != nil {
		return nil, err
	}
	if err = lockShared(lock); err == nil {
		err = os.MkdirAll(opened.temporary, 0o700)
	}
	if err != nil {
		return nil, errors.Join(err, lock.Close())
	}
	opened.release = func() {
		defer lock.Close()
		defer h.settled.Store(false) // if its owner is deleted, it may have written after the sweep
		if !lockAlone(lock) {
			return
		}
		if err := removeTree(opened.temporary); err != nil {
			h.Log.Warn("cannot remove a sandbox's temporary folder", "error", err.Error())
		}
	}
	return opened, nil
}

// ownerOf returns the name of subject's folder, or store.ErrNotFound if it has been deleted.
func (h *Homes) ownerOf(ctx context.Context, issuer, subject string) (string, error) {
	if issuer != "" {
		return fmt.Sprintf("%s%x", outsidePrefix, sha256.Sum256([]byte(issuer+" "+subject))), nil
	}
	if id, ok := strings.CutPrefix(subject, grants.MachinePrefix); ok {
		client, err := h.Store.Client(ctx, id)
		if err != nil {
			return "", err
		}
		return fmt.Sprintf("%s%s@%d", clientPrefix, url.PathEscape(client.ID), client.CreatedAt.Unix()), nil
	}
	user, err := h.Store.User(ctx, subject)
	if err != nil {
		return "", err
	}
	return userPrefix + url.PathEscape(user.ID), nil
}

// subjectOf is the reverse of ownerOf. It returns "" for an owner that is not in the store.
func subjectOf(owner string) string {
	escaped, isUser := strings.CutPrefix(owner, userPrefix)
	if rest, isClient := strings.CutPrefix(owner, clientPrefix); isClient {
		escaped = grants.MachinePrefix + rest[:max(0, strings.LastIndex(rest, "@"))]
	} else if !isUser {
		return ""
	}
	subject, _ := url.PathUnescape(escaped) // "" for a name that is not Usher's
	return subject
}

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
	if h.settled.Swap(true) && revision == h.sweptAt {
		return nil
	}
	owners, err := os.ReadDir(h.folder())
	for _, owner := range owners {
		err = errors.Join(err, h.removeIfDeleted(ctx, owner.Name()))
	}
	if err != nil {
		h.settled.Store(false)
		return err
	}
	h.sweptAt = revision
	return nil
}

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
		owners, failed := os.ReadDir(folder)
		err = errors.Join(err, failed)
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
	if os.RemoveAll(path) == nil {
		return nil
	}
	// What fails here makes the last step fail too, which reports it.
	_ = os.Chmod(path, 0o700)
	if root, err := os.OpenRoot(path); err == nil {
		defer root.Close()
		_ = fs.WalkDir(root.FS(), ".", func(name string, entry fs.DirEntry, err error) error {
			if err == nil && entry.IsDir() {
				_ = root.Chmod(name, 0o700)
			}
			return nil
		})
	}
	return os.RemoveAll(path)
}
