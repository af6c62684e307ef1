package merge

import (
	"time"

	"github.com/maypok86/otter/v2"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
)

const (
	lastGoodMemory  = 64 << 20
	maxLastGoodSize = 2 << 20 // of one list, so that no account can push out the others'
	lastGoodTTL     = 24 * time.Hour
)

// lastGoodLists keeps each list as each account has last got it from each member, to stand in while that is down.
type lastGoodLists struct {
	cache *otter.Cache[lastGoodKey, []listItem]
}

type lastGoodKey struct {
	account, resource string
	list              *mcpwire.List
}

func newLastGoodLists() *lastGoodLists {
	const entrySize = 200
	return &lastGoodLists{cache: otter.Must(&otter.Options[lastGoodKey, []listItem]{
		MaximumWeight: lastGoodMemory,
		Weigher: func(_ lastGoodKey, items []listItem) uint32 {
			return uint32(entrySize + sizeOf(items)) //nolint:gosec // set bounds it
		},
		ExpiryCalculator: otter.ExpiryWriting[lastGoodKey, []listItem](lastGoodTTL),
	})}
}

func (l *lastGoodLists) get(account string, m backend.Member, list *mcpwire.List) []listItem {
	items, _ := l.cache.GetIfPresent(lastGoodKey{account, m.Names().Server.Resource, list})
	return items
}

func (l *lastGoodLists) set(account string, m backend.Member, list *mcpwire.List, items []listItem) {
	key := lastGoodKey{account, m.Names().Server.Resource, list}
	if len(items) == 0 || sizeOf(items) > maxLastGoodSize {
		l.cache.Invalidate(key)
		return
	}
	l.cache.Set(key, items)
}
