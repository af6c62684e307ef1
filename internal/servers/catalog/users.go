package catalog

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/maypok86/otter/v2"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/store"
)

// maxCachedUserBytes bounds the memory for the tools of one server's users. Those that make way are read again.
const maxCachedUserBytes = 64 << 20

// Users is to a server with user_auth what a Watcher is to any other. It keeps the tools of each user apart.
// It is safe for concurrent use, and so are the Users of one server in several processes.
type Users struct {
	store       *store.Store
	acceptances *Watcher // its record also holds the limits on events
	cache       *otter.Cache[string, *UserTools]
}

// NewUsers returns the Users of the server with this name and resource. Call Configure next.
func NewUsers(st *store.Store, name, resource string, sink audit.Sink) *Users {
	acceptances := NewWatcher(st, resource, sink)
	acceptances.key = acceptancesKey(name)
	options := &otter.Options[string, *UserTools]{MaximumWeight: maxCachedUserBytes, Weigher: weighUserTools}
	return &Users{store: st, acceptances: acceptances, cache: otter.Must(options)}
}

// Configure puts the tool_changes of server in force.
func (u *Users) Configure(server *policy.Server) { u.acceptances.Configure(server) }

// Of returns a user's tools as they are stored now. It costs one query.
func (u *Users) Of(ctx context.Context, userID string) (*UserTools, error) {
	if u.store == nil {
		return nil, errNoStore
	}
	if err := u.acceptances.Sync(ctx); err != nil {
		return nil, err
	}
	cached, _ := u.cache.GetIfPresent(userID)
	latest, err := loadUser(ctx, u.store, userID, u.acceptances.current.Load(), cached)
	if err != nil {
		return nil, fmt.Errorf("cannot read the user's stored tools: %w", err)
	}
	if latest != cached {
		u.cache.Set(userID, latest)
	}
	return latest, nil
}

// NoteListing takes the entries of Usher's own listing with one of a user's links.
// It returns store.ErrNotFound if that is no longer their link.
func (u *Users) NoteListing(ctx context.Context, reader Reader, linkID string, entries [][]byte) error {
	listed := readDefinitions(entries)
	mode := u.acceptances.current.Load().mode
	return u.update(ctx, reader, linkID, listed, func(e *edit) { e.noteUserListing(listed, linkID, mode) })
}

// NoteVoid says that a user's link is void, so that what it has shown no longer counts.
func (u *Users) NoteVoid(ctx context.Context, userID, linkID string) error {
	return u.update(ctx, Reader{Account: userID}, linkID, nil, func(e *edit) { e.LinkID = "" })
}

// Compare is Watcher.Compare, with the record of the message's reader. It caches no page, since Mask differs by user.
func (u *Users) Compare(ctx context.Context, m Message) (unaccepted map[string]bool, _ error) {
	entries, err := m.Search.ToolsIn(m.Data)
	if err != nil || len(entries) == 0 {
		return nil, err
	}
	for i := range entries {
		if m.Mask != nil {
			entries[i] = m.Mask(entries[i])
		}
	}
	list := clientList{reader: m.Reader, definitions: readDefinitions(entries)}
	list.hasNextPage = mcpwire.HasNextPage(m.Data)
	p := pageWith(list.definitions)

	own, err := u.Of(ctx, m.Reader.Account)
	if err == nil && (own.Catalog == nil || own.view.isBehind(p)) {
		m.Refresh(ctx)
		own, err = u.Of(ctx, m.Reader.Account)
	}
	if err == nil && (own.view.hasNews(p, m.Reader) || own.changesWithheld(p)) {
		own, err = u.noteList(ctx, own, list, p)
	}
	if err != nil {
		return nil, err
	}
	return own.view.unacceptedIn(p), nil
}

// changesWithheld reports whether p withholds a tool from its reader, or releases one.
func (t *UserTools) changesWithheld(p page) bool {
	if t.view.mode != policy.ChangesBlock {
		return false
	}
	wanted := t.view.toWithhold(p)
	return slices.ContainsFunc(p, func(e entry) bool { return wanted[e.name] != t.view.Withheld[e.name] })
}

var errChangesTooOften = errors.New("the user's tools change too often")

// noteList stores what a client's list says, within the limit of its user, and returns the tools after that.
// What it cannot store is left for the next list. That is an error only if a tool would stay callable under block.
func (u *Users) noteList(ctx context.Context, own *UserTools, list clientList, p page) (*UserTools, error) {
	blocks := own.view.mode == policy.ChangesBlock
	err := errChangesTooOften
	if u.acceptances.clients.takeWrite(list.reader.Account) {
		err = u.update(ctx, list.reader, own.LinkID, list.definitions, func(e *edit) {
			e.noteClientList(list, blocks)
			if blocks {
				e.noteUserPage(p)
			}
		})
	}
	if err == nil {
		return u.Of(ctx, list.reader.Account)
	}
	for name := range own.view.toWithhold(p) {
		if blocks && !own.IsWithheld(name) {
			return nil, err
		}
	}
	return own, nil
}

// update stores what apply does to a user's record, and reports the changes. seen holds any definition that it may add.
func (u *Users) update(ctx context.Context, reader Reader, linkID string, seen []definition, apply func(*edit)) error {
	const attempts = 5 // the user's other requests may write in between
	var err error
	for range attempts {
		err = u.tryUpdate(ctx, reader, linkID, seen, apply)
		if !errors.Is(err, store.ErrExists) {
			break
		}
	}
	return err
}

func (u *Users) tryUpdate(
	ctx context.Context, reader Reader, linkID string, seen []definition, apply func(*edit),
) error {
	own, err := u.Of(ctx, reader.Account)
	if err != nil {
		return err
	}
	if own.LinkID == "" || own.LinkID != linkID {
		return store.ErrNotFound
	}
	acceptances := u.acceptances.current.Load().record
	e, change, err := makeEdit(own.stored.Doc, seen, func(e *edit) error {
		e.adopt(acceptances)
		apply(e)
		e.adopt(acceptances)
		return nil
	})
	if err != nil || change == nil {
		return err
	}
	next, err := own.after(change)
	if err != nil {
		return err
	}
	if err := u.store.ReplaceUserCatalog(ctx, next, len(e.changes())); err != nil {
		return err
	}
	isAdopted := func(n notice) bool { return e.Tools[n.tool].accepts(n.digest) }
	return u.report(context.WithoutCancel(ctx), reader, slices.DeleteFunc(e.notices, isAdopted))
}

// report records the events about one user's tools, but for those that another user's have just caused.
// They count against the limits for clients' lists.
func (u *Users) report(ctx context.Context, reader Reader, notices []notice) error {
	if len(notices) == 0 {
		return nil
	}
	return u.acceptances.update(ctx, nil, reader, func(e *edit) {
		for _, n := range notices {
			e.reportNotice(n, keyOf(reader.Account))
		}
	})
}
