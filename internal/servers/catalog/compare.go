package catalog

import (
	"context"
	"crypto/sha256"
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
	pages    *otter.Cache[pageKey, page]
	withheld *otter.Cache[string, withheldAt] // by account
	writes   *otter.Cache[string, *rate.Limiter]
}

func newClientState() clientState {
	return clientState{
		pages:    otter.Must(&otter.Options[pageKey, page]{MaximumWeight: maxCachedPageBytes, Weigher: weigh}),
		withheld: otter.Must(&otter.Options[string, withheldAt]{MaximumSize: maxCachedAccounts}),
		writes:   otter.Must(&otter.Options[string, *rate.Limiter]{MaximumSize: maxCachedAccounts}),
	}
}

// pageKey identifies a message, and the way in which it was searched for tools.
type pageKey struct {
	hash                  [sha256.Size]byte
	listExpected, unasked bool
}

// page is the tools in one message.
type page []entry

type entry struct{ name, digest string }

func weigh(_ pageKey, p page) uint32 {
	const overhead = 128
	size := overhead
	for _, e := range p {
		size += overhead + len(e.name)
	}
	return uint32(min(size, maxCachedPageBytes+1)) //nolint:gosec // min bounds it
}

// Message is a backend's message to a client, which may hold a list of tools.
type Message struct {
	Data   []byte
	Search mcpwire.ListFilter // says where in Data a list counts as one
	Reader Reader
	// Refresh has Usher list the tools itself, and waits for that. It may do neither.
	Refresh func(context.Context)
}

// Compare records what is new or changed in a client's list, and returns the names of the tools that it has in a form
// that is not accepted. A list that has been seen before costs one hash, and a look-up for each tool.
//
// An error means that the list cannot be read or, under block, that it is not known what is accepted.
func (w *Watcher) Compare(ctx context.Context, m Message) (unaccepted map[string]bool, _ error) {
	p, err := w.pageOf(m)
	if err != nil || len(p) == 0 {
		return nil, err
	}
	v := w.current.Load()
	withheld, err := w.withheldFrom(ctx, v, m.Reader.Account)
	if err != nil {
		return nil, err
	}
	if v.isBehind(p) {
		// If the tools have changed for everybody, Usher's own listing is to say so.
		m.Refresh(ctx)
		v = w.current.Load()
	}
	if v.hasNews(p, m.Reader) || v.changesWithheld(p, withheld) {
		w.noteList(ctx, v, m, p, withheld)
	}
	for _, e := range p {
		if v.Tools[e.name].accepts(e.digest) {
			continue
		}
		if unaccepted == nil {
			unaccepted = map[string]bool{}
		}
		unaccepted[e.name] = true
	}
	return unaccepted, nil
}

func (w *Watcher) pageOf(m Message) (page, error) {
	key := pageKey{hash: mcpwire.HashWithoutID(m.Data), listExpected: m.Search.ListExpected, unasked: m.Search.Unasked}
	if p, ok := w.clients.pages.GetIfPresent(key); ok {
		return p, nil
	}
	entries, err := m.Search.ToolsIn(m.Data)
	if err != nil || len(entries) == 0 {
		return nil, err
	}
	var p page
	for _, d := range readDefinitions(entries) {
		p = append(p, entry{name: d.Name, digest: d.digest})
	}
	w.clients.pages.Set(key, p)
	return p, nil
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
	if len(v.Sightings) == 0 {
		return !v.knowsAll(p)
	}
	owner := reader.owner()
	digests := make(map[string]bool, len(p))
	names := make(map[string]bool, len(p))
	for _, e := range p {
		digests[e.digest] = true
		names[e.name] = true
		if v.knows(e.name, e.digest) {
			continue
		}
		seen, isSighted := v.sightings[e.digest]
		if !isSighted || !seen.Reported || (seen.Owner != "" && seen.Owner != owner) {
			return true
		}
	}
	for _, seen := range v.owned[owner] {
		if names[seen.Tool] && !digests[seen.Digest] {
			return true
		}
	}
	return false
}

func (v *view) knowsAll(p page) bool {
	for _, e := range p {
		if !v.knows(e.name, e.digest) {
			return false
		}
	}
	return true
}

// noteList stores what a client's list says, within the limit of its account. What it cannot store is left for the
// account's next list, and meanwhile this process withholds the tools by itself.
func (w *Watcher) noteList(ctx context.Context, v *view, m Message, p page, withheld withheldAt) {
	blocks := v.mode == policy.ChangesBlock
	account := m.Reader.Account
	writes, _ := w.clients.writes.SetIfAbsent(account, rate.NewLimiter(rate.Every(writeEvery), writeBurst))
	if writes.Allow() {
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
		if err == nil && len(withheld.unstored) == 0 {
			return
		}
	}
	if blocks {
		w.withholdInMemory(v, account, p, withheld)
	}
}
