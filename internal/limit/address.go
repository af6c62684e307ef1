package limit

import (
	"context"

	"github.com/usher-mcp/usher/internal/httpx"
)

// Kind is a kind of request that needs no credential. An address has a bucket for each kind, so that
// a scanner behind it does not close the pages to its neighbours.
type Kind string

// The kinds of request.
const (
	Pages      Kind = "pages" // and discovery documents
	Challenges Kind = "challenges"
	Preflights Kind = "preflights"
	Metrics    Kind = "metrics"
	Strays     Kind = "strays" // unknown paths, wrong methods, foreign origins
)

// TakeByAddress is Take for the caller's address and one kind of request.
func (l *Limiter) TakeByAddress(ctx context.Context, kind Kind) error {
	return l.Take(ctx, httpx.Network(ctx)+" "+string(kind))
}
