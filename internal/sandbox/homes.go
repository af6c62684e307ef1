package sandbox

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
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

// homesFolder lies in the data folder, and holds DATABASE/ACCOUNT/SERVER/{home,tmp}.
const homesFolder = "homes"

// The names of accounts' folders, which are a stored format. An account is a subject of tokens.
const (
	userPrefix     = "user-"    // and the id, which is never given out twice
	clientPrefix   = "client-"  // and ID@CREATED, since a client's id can be taken again
	outsidePrefix  = "outside-" // and a digest of another issuer and its subject
	catalogAccount = "catalog"  // Usher itself, when it lists a server's tools
)

// catalogCaller is both the subject and the client under which the gateway lists tools.
const catalogCaller = "usher:catalog"

// Homes keeps the folders that each account has for each server, on this machine.
type Homes struct {
	Data  string // the data folder
	Store *store.Store
	// Database names the store's contents. A start on the wrong or an empty database
	// then finds no homes, where it would otherwise delete them all.
	Database string
	Log      *slog.Logger

	sweptAt  int64       // the store's revision at the last sweep that succeeded
	upToDate atomic.Bool // the last sweep succeeded, and no process has ended since
}

// home is the folders of one running process.
type home struct {
	persistent string // its HOME, which outlasts the process
	temporary  string // its TMPDIR
	release    func() // call it once the process has ended
}

func (h *Homes) folder() string { return filepath.Join(h.Data, homesFolder, h.Database) }

func (h *Homes) create() error {
	if err := os.MkdirAll(h.folder(), 0o700); err != nil {
		return fmt.Errorf("cannot create the folder for users' homes (%w); choose a data folder with --data", err)
	}
	return nil
}

// open makes sure that caller's user has folders for server. issuer is empty for Usher's own subjects.
// A process can change only what lies inside those folders, so it cannot have put a link on the way to them.
func (h *Homes) open(issuer string, caller resource.Owner, server string) (*home, error) {
	account, err := h.accountOfCaller(issuer, caller)
	if err != nil {
		return nil, err
	}
	parent, err := resolve(filepath.Join(h.folder(), account, server))
	if err != nil {
		return nil, err
	}
	opened := &home{
		persistent: filepath.Join(parent.path, "home"),
		temporary:  filepath.Join(parent.path, "tmp"),
	}
	if err := os.MkdirAll(opened.persistent, 0o700); err != nil {
		return nil, err
	}

	// An account's processes share the temporary folder, even across replicas. The last to end removes it.
	lock, err := os.Open(parent.path)
	if err != nil {
		return nil, err
	}
	if err := lockShared(lock); err != nil {
		return nil, errors.Join(err, lock.Close())
	}
	if err := os.MkdirAll(opened.temporary, 0o700); err != nil {
		return nil, errors.Join(err, lock.Close())
	}
	opened.release = func() {
		defer lock.Close()
		// The account may have been deleted, and the process may have written after the sweep that followed.
		defer h.upToDate.Store(false)
		isLast := tryLockExclusive(lock)
		if !isLast {
			return
		}
		if err := removeTree(opened.temporary); err != nil {
			h.Log.Warn("cannot remove a sandbox's temporary folder", "error", err.Error())
		}
	}
	return opened, nil
}

// accountOfCaller is accountOf for a caller, who may be the gateway itself.
func (h *Homes) accountOfCaller(issuer string, caller resource.Owner) (string, error) {
	if caller.User == catalogCaller && caller.Client == catalogCaller {
		return catalogAccount, nil
	}
	return h.accountOf(context.Background(), issuer, caller.User)
}

// accountOf returns the name of subject's folder, or store.ErrNotFound if it has been deleted.
func (h *Homes) accountOf(ctx context.Context, issuer, subject string) (string, error) {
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

// subjectOf is the reverse of accountOf. It returns "" for an account that is not in the store,
// and for a name that Usher cannot have written.
func subjectOf(account string) string {
	if id, ok := strings.CutPrefix(account, userPrefix); ok {
		return unescapeOrEmpty(id)
	}
	if idAndCreation, ok := strings.CutPrefix(account, clientPrefix); ok {
		idLength := max(0, strings.LastIndex(idAndCreation, "@"))
		return unescapeOrEmpty(grants.MachinePrefix + idAndCreation[:idLength])
	}
	return ""
}

func unescapeOrEmpty(escaped string) string {
	text, err := url.PathUnescape(escaped)
	if err != nil {
		return ""
	}
	return text
}
