package catalog

import (
	"context"
	"crypto/sha256"
	"slices"
	"sync/atomic"
	"time"

	"github.com/maypok86/otter/v2"
	"golang.org/x/time/rate"

	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/policy"
)

// This file compares the lists that clients get with the record.

const (
	maxCachedPageBytes = 4 << 20
	maxCachedAccounts  = 10_000

	// How often one account's lists may cause a write, or the work of finding out that none is needed.
	writeEvery = 10 * time.Second
	writeBurst = 20
)

// clientState is what a Watcher keeps in memory about clients' lists.
type clientState struct {
	pages    *otter.Cache[pageKey, *cachedPage]
	withheld *otter.Cache[string, withheldAt] // by account
	writes   *otter.Cache[string, *rate.Limiter]
}

func newClientState() clientState {
	return clientState{
		pages:    otter.Must(&otter.Options[pageKey, *cachedPage]{MaximumWeight: maxCachedPageBytes, Weigher: weigh}),
		withheld: otter.Must(&otter.Options[string, withheldAt]{MaximumSize: maxCachedAccounts}),
		writes:   otter.Must(&otter.Options[string, *rate.Limiter]{MaximumSize: maxCachedAccounts}),
	}
}

// takeWrite counts a write against the limit of an account, and returns whether that has room for it.
func (c clientState) takeWrite(account string) bool {
	writes, _ := c.writes.SetIfAbsent(account, rate.NewLimiter(rate.Every(writeEvery), writeBurst))
	return writes.Allow()
}

// pageKey identifies a message, and the way in which it was searched for tools.
type pageKey struct {
	hash                  [sha256.Size]byte
	listExpected, unasked bool
}

// page is the tools in one message.
type page []entry

type entry struct{ name, digest string }

// cachedPage is a page with what has been done about it. A list that varies by user may be news each time, because
// there is no room to record it. It must not cause a listing or a write each time.
type cachedPage struct {
	page
	refreshed, noted atomic.Pointer[occasion]
}

// occasion is when something was done about a page.
type occasion struct {
	version int64 // of the record, afterwards
	reader  Reader
	at      time.Time
}

// standsAt reports whether doing it again would be of no use. It may be called on nil.
func (o *occasion) standsAt(v *view) bool {
	return o != nil && o.version == v.Version && time.Since(o.at) < time.Hour
}

func weigh(_ pageKey, p *cachedPage) uint32 {
	const overhead = 128
	size := overhead
	for _, e := range p.page {
		size += overhead + len(e.name)
	}
	return uint32(min(size, maxCachedPageBytes+1)) //nolint:gosec // min bounds it
}

// Message is a backend's message to a client, which may hold a list of tools.
type Message struct {
	Data   []byte
	Search mcpwire.ListFilter // says where in Data a list counts as one
	Reader Reader
	// Refresh has Usher list the tools itself, and waits for that. It returns false if it is too soon for another.
	Refresh func(context.Context) bool
	// Mask, if it is set, takes the reader's credential out of a definition. Only Users applies it.
	Mask func(definition []byte) []byte
}

// Compare records what is new or changed in a client's list, and returns the names of the tools that it has in a form
// that is not accepted. A list that has been seen before costs one hash, and a look-up for each tool.
//
// An error means that the list cannot be read or, under block, that it is not known what is accepted.
func (w *Watcher) Compare(ctx context.Context, m Message) (unaccepted map[string]bool, _ error) {
	cached, err := w.pageOf(m)
	if cached == nil {
		return nil, err
	}
	p := cached.page
	v := w.current.Load()
	withheld, err := w.withheldFrom(ctx, v, m.Reader.Account)
	if err != nil {
		return nil, err
	}
	// If the tools have changed for everybody, Usher's own listing is to say so.
	isRefreshed := cached.refreshed.Load().standsAt(v)
	if !isRefreshed && v.isBehind(p) {
		isRefreshed = m.Refresh(ctx)
		v = w.current.Load()
	}
	last := cached.noted.Load()
	isNoted := last.standsAt(v) && last.reader == m.Reader
	if (!isNoted && v.hasNews(p, m.Reader)) || v.changesWithheld(p, withheld) {
		if w.noteList(ctx, v, m, p, withheld) {
			cached.noted.Store(w.occasionFor(m.Reader))
		}
	}
	if isRefreshed && !cached.refreshed.Load().standsAt(w.current.Load()) {
		cached.refreshed.Store(w.occasionFor(m.Reader))
	}
	return v.unacceptedIn(p), nil
}

// unacceptedIn returns the names of the tools that p has in a form that is not accepted.
func (v *view) unacceptedIn(p page) (unaccepted map[string]bool) {
	for _, e := range p {
		if v.Tools[e.name].accepts(e.digest) {
			continue
		}
		if unaccepted == nil {
			unaccepted = map[string]bool{}
		}
		unaccepted[e.name] = true
	}
	return unaccepted
}

func (w *Watcher) occasionFor(reader Reader) *occasion {
	return &occasion{version: w.current.Load().Version, reader: reader, at: time.Now()}
}

// pageOf returns nil for a message without tools.
func (w *Watcher) pageOf(m Message) (*cachedPage, error) {
	key := pageKey{hash: mcpwire.HashWithoutID(m.Data), listExpected: m.Search.ListExpected, unasked: m.Search.Unasked}
	if p, ok := w.clients.pages.GetIfPresent(key); ok {
		return p, nil
	}
	entries, err := m.Search.ToolsIn(m.Data)
	if err != nil || len(entries) == 0 {
		return nil, err
	}
	p := &cachedPage{page: pageWith(readDefinitions(entries))}
	w.clients.pages.Set(key, p)
	return p, nil
}

func pageWith(definitions []definition) (p page) {
	for _, d := range definitions {
		p = append(p, entry{name: d.Name, digest: d.digest})
	}
	return p
}

// isBehind reports whether a client's list suggests that Usher's own listing is out of date.
func (v *view) isBehind(p page) bool {
	for _, e := range p {
		t := v.Tools[e.name]
		if t.lists(e.digest) {
			continue
		}
		_, isSighted := v.sightings[e.digest]
		isFirstSeen := !isSighted && !t.accepts(e.digest)
		hasChangedBack := t.waits() && t.accepts(e.digest)
		if isFirstSeen || hasChangedBack {
			return true
		}
	}
	return false
}

// hasNews reports whether noteClientList may change the record.
func (v *view) hasNews(p page, reader Reader) bool {
	owner := ""
	if len(v.Sightings) > 0 { // the usual case needs no hash
		owner = reader.owner()
	}
	for _, e := range p {
		if v.knows(e.name, e.digest) {
			continue
		}
		seen, isSighted := v.sightings[e.digest]
		if !isSighted || !seen.Reported || (seen.Owner != "" && seen.Owner != owner) {
			return true
		}
	}
	return slices.ContainsFunc(v.owned[owner], p.takesBack)
}

// takesBack reports whether p has the tool of a sighting, but not in that form.
func (p page) takesBack(seen sighting) bool {
	hasName := slices.ContainsFunc(p, func(e entry) bool { return e.name == seen.Tool })
	return hasName && !slices.ContainsFunc(p, func(e entry) bool { return e.digest == seen.Digest })
}

// noteList stores what a client's list says, within the limit of its account. What it cannot store is left for the
// account's next list, and meanwhile this process withholds the tools by itself.
func (w *Watcher) noteList(ctx context.Context, v *view, m Message, p page, withheld withheldAt) (isStored bool) {
	blocks := v.mode == policy.ChangesBlock
	account := m.Reader.Account
	if w.clients.takeWrite(account) {
		entries, _ := m.Search.ToolsIn(m.Data) // pageOf has read the same
		list := clientList{
			reader:      m.Reader,
			definitions: readDefinitions(entries),
			hasNextPage: mcpwire.HasNextPage(m.Data),
		}
		err := w.update(ctx, list.definitions, m.Reader, func(e *edit) {
			e.noteClientList(list, blocks)
			if blocks {
				e.setWithheld(account, p, withheld.stored)
			}
		})
		isStored = err == nil
	}
	if blocks && (!isStored || len(withheld.unstored) > 0) {
		w.withholdInMemory(v, account, p, withheld)
	}
	return isStored
}
