package catalog

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/store"
)

// Watcher keeps one server's policy.Catalog in step with its backend and with the store, and reports changes.
// It is safe for concurrent use, and so are the Watchers of one server in several processes.
type Watcher struct {
	store    *store.Store
	resource string
	key      string
	audit    audit.Sink

	catalog  policy.Catalog
	current  atomic.Pointer[view]
	revision atomic.Int64 // the store's CatalogsRevision that current reflects; -1 at first
	failedAt atomic.Pointer[time.Time]
	clients  clientState

	mu       sync.Mutex // held while current is replaced
	stored   *snapshot
	unstored *[]definition // the latest listing, if it could not be stored
}

// view is what counts at one moment. It does not change.
type view struct {
	*snapshot
	settings
	generation int64

	sightings map[string]sighting   // by their digests
	owned     map[string][]sighting // those that have an Owner, by that
}

func newView(latest *snapshot, s settings, generation int64) *view {
	v := &view{
		snapshot:   latest,
		settings:   s,
		generation: generation,
		sightings:  map[string]sighting{},
		owned:      map[string][]sighting{},
	}
	for _, seen := range v.Sightings {
		v.sightings[seen.Digest] = seen
		v.owned[seen.Owner] = append(v.owned[seen.Owner], seen)
	}
	return v
}

// settings is what a Watcher needs of its server's settings.
type settings struct {
	name string
	mode string // the value of tool_changes
}

// NewWatcher returns the Watcher of the server at resource, which knows no tools yet. Call Configure next.
// Without a store it trusts no listing, as it does while the store is away.
func NewWatcher(st *store.Store, resource string, sink audit.Sink) *Watcher {
	w := &Watcher{
		store:    st,
		resource: resource,
		key:      serverKey(resource),
		audit:    sink,
		clients:  newClientState(),
		stored:   emptySnapshot(),
	}
	w.revision.Store(-1)
	w.current.Store(&view{snapshot: w.stored})
	return w
}

// Catalog returns the catalog that w keeps up to date.
func (w *Watcher) Catalog() *policy.Catalog { return &w.catalog }

// Generation returns a number that differs once the Catalog may have changed.
func (w *Watcher) Generation() int64 { return w.current.Load().generation }

// Waiting returns how many definitions wait to be accepted.
func (w *Watcher) Waiting() int { return len(w.current.Load().changes()) }

// Configure puts the name and the tool_changes of server in force.
func (w *Watcher) Configure(server *policy.Server) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.publish(settings{name: server.Name, mode: server.ToolChanges})
}

// publish needs w.mu.
func (w *Watcher) publish(s settings) {
	latest := w.stored
	if w.unstored != nil {
		latest = w.stored.withUnstored(*w.unstored)
	}
	next := newView(latest, s, w.Generation()+1)
	// In this order, whoever has read the new Generation finds the new Catalog.
	next.fill(&w.catalog, s.mode)
	w.current.Store(next)
}

// Sync catches up with the store. Unless some server's tools have changed, it needs no lock and no query of its own.
func (w *Watcher) Sync(ctx context.Context) error {
	if w.store == nil {
		return nil
	}
	revision, err := w.store.CatalogsRevision(ctx)
	if err == nil && revision > w.revision.Load() {
		err = w.load(ctx, revision)
	}
	switch {
	case err != nil:
		w.failedAt.Store(new(time.Now()))
		return fmt.Errorf("cannot read the stored tools: %w", err)
	case w.failedAt.Load() != nil:
		w.failedAt.Store(nil)
	}
	return nil
}

// SyncIfPossible is Sync for a caller that can go on with what is known. It does not wait for a store that has just
// failed.
func (w *Watcher) SyncIfPossible(ctx context.Context) {
	const pause = 30 * time.Second
	failedAt := w.failedAt.Load()
	if failedAt == nil || time.Since(*failedAt) > pause {
		_ = w.Sync(ctx) // the lister logs an outage
	}
}

func (w *Watcher) load(ctx context.Context, revision int64) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if revision <= w.revision.Load() { // another request has done it meanwhile
		return nil
	}
	// A caller that hangs up is no outage.
	latest, err := w.stored.latest(context.WithoutCancel(ctx), w.store, w.key)
	if err != nil {
		return err
	}
	if latest != w.stored {
		w.stored = latest
		w.publish(w.current.Load().settings)
	}
	w.revision.Store(revision)
	return nil
}

// NoteListing takes the entries of Usher's own listing, from all of its pages. After an error they count all the same,
// as far as they take something away.
func (w *Watcher) NoteListing(ctx context.Context, entries [][]byte) error {
	listed := readDefinitions(entries)
	trustsAll := !policy.WatchesChanges(w.current.Load().mode)
	err := w.update(ctx, listed, Reader{}, func(e *edit) { e.noteListing(listed, trustsAll) })

	w.mu.Lock()
	defer w.mu.Unlock()
	wasStored := w.unstored == nil
	w.unstored = nil
	if err != nil {
		w.unstored = &listed
	}
	if err != nil || !wasStored {
		w.publish(w.current.Load().settings)
	}
	return err
}

var errNoStore = errors.New("there is no store")

// update stores what apply does to the record, and records the events that follow from it.
// apply is first tried on a copy, so that the usual case, in which it changes nothing, needs no write.
func (w *Watcher) update(ctx context.Context, seen []definition, reader Reader, apply func(*edit)) error {
	if w.store == nil {
		return errNoStore
	}
	if err := w.Sync(ctx); err != nil {
		return err
	}
	var notices []notice
	editDoc := func(doc string) (*store.CatalogChange, error) {
		e, change, err := makeEdit(doc, seen, func(e *edit) error {
			apply(e)
			return nil
		})
		if err == nil {
			notices = e.notices
		}
		return change, err
	}
	change, err := editDoc(w.current.Load().Doc)
	if err != nil || change == nil {
		return err
	}
	if err := w.store.UpdateCatalog(ctx, w.key, editDoc); err != nil {
		return err
	}
	// The change is in force before its event says so.
	err = w.Sync(context.WithoutCancel(ctx))
	for _, n := range notices {
		w.recordEvent(ctx, n, reader)
	}
	return err
}

func (w *Watcher) recordEvent(ctx context.Context, n notice, reader Reader) {
	s := w.current.Load().settings
	detail := string(n.kind)
	if reader.Account != "" {
		detail += ", in this user's list"
	}
	if s.mode == policy.ChangesBlock {
		detail += "; blocked"
	}
	w.audit.Record(ctx, audit.Event{
		Type:   audit.ToolChanged,
		User:   reader.User,
		Client: reader.Client,
		Server: w.resource,
		Tool:   n.tool,
		Detail: fmt.Sprintf("%s; see usher server changes %s; id %s", detail, s.name, n.digest),
	})
}
