package limit

import (
	"context"
	"net/http"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/support/httpx"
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

// TakeByAddress calls Take with a key made of the caller's network and the kind of request.
func (l *Limiter) TakeByAddress(ctx context.Context, kind Kind) error {
	return l.Take(ctx, httpx.Network(ctx)+" "+string(kind))
}

// Wrap counts each request against its address before next sees it. Past the limit it answers 429.
func (l *Limiter) Wrap(kind Kind, next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if err := l.TakeByAddress(r.Context(), kind); err != nil {
			httpx.WriteError(w, oauth.AsError(err))
			return
		}
		next.ServeHTTP(w, r)
	})
}
