package merge

import (
	"bytes"
	"context"
	"slices"
	"time"

	"github.com/maypok86/otter/v2"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
)

const (
	lastGoodMemory  = 64 << 20
	lastGoodShare   = 4 << 20 // of one account, so that it cannot push out the others' lists
	maxLastGoodSize = 2 << 20 // of one list, so that it cannot push out its account's other ones
	lastGoodTTL     = 24 * time.Hour
)

// lastGoodLists keeps each list as each account has last got it from each member, to stand in while that is down.
type lastGoodLists struct {
	byAccount *otter.Cache[string, []lastGoodList] // oldest first; never changed, only replaced
}

type lastGoodList struct {
	source    listSource
	items     []listItem
	size      int
	fetchedAt time.Time
}

// listSource is where a user's list has come from. Another link may be to another account at the member.
type listSource struct {
	resource   string
	list       *mcpwire.List
	link       string
	isUnlinked bool // the member needs a link, and the user has none
}

func sourceOf(ctx context.Context, m backend.Member, list *mcpwire.List) listSource {
	server := m.Names().Server
	source := listSource{resource: server.Resource, list: list}
	if server.NeedsLink {
		source.link = m.Link(ctx)
		source.isUnlinked = source.link == ""
	}
	return source
}

func newLastGoodLists() *lastGoodLists {
	return &lastGoodLists{byAccount: otter.Must(&otter.Options[string, []lastGoodList]{
		MaximumWeight: lastGoodMemory,
		Weigher: func(_ string, lists []lastGoodList) uint32 {
			return uint32(sizeOfLists(lists)) //nolint:gosec // set bounds it
		},
		ExpiryCalculator: otter.ExpiryWriting[string, []lastGoodList](lastGoodTTL),
	})}
}

func sizeOfLists(lists []lastGoodList) (size int) {
	for _, list := range lists {
		size += list.size
	}
	return size
}

func (l *lastGoodLists) get(account string, source listSource) (_ []listItem, isKnown bool) {
	lists, _ := l.byAccount.GetIfPresent(account)
	for _, list := range lists {
		if list.source == source && time.Since(list.fetchedAt) < lastGoodTTL {
			return list.items, true
		}
	}
	return nil, false
}

// set replaces the earlier list, even if it does not keep the new one.
func (l *lastGoodLists) set(account string, source listSource, items []listItem) {
	const listOverhead, itemOverhead = 200, 50
	latest := lastGoodList{source: source, fetchedAt: time.Now()}
	latest.size = listOverhead + len(items)*itemOverhead + sizeOf(items)
	isKept := latest.size <= maxLastGoodSize && !source.isUnlinked
	if isKept {
		latest.items = cloneItems(items)
	}
	isReplaced := func(earlier lastGoodList) bool {
		return earlier.source.resource == source.resource && earlier.source.list == source.list
	}
	l.byAccount.Compute(account, func(lists []lastGoodList, _ bool) ([]lastGoodList, otter.ComputeOp) {
		lists = slices.DeleteFunc(slices.Clone(lists), isReplaced)
		if isKept {
			lists = append(lists, latest)
		}
		for sizeOfLists(lists) > lastGoodShare {
			lists = slices.Delete(lists, 0, 1)
		}
		return lists, otter.WriteOp
	})
}

// cloneItems returns items that do not keep the rest of their pages in memory.
func cloneItems(items []listItem) []listItem {
	clones := make([]listItem, len(items))
	for i, item := range items {
		clones[i] = listItem{name: item.name, json: bytes.Clone(item.json)}
	}
	return clones
}
