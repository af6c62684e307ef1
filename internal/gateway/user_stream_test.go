package gateway

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/resource"
)

func TestOneAccountsWaitingStreamsRetryAtABoundedRate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := &server{Gateway: &Gateway{capacity: newCapacity()}, log: slog.New(slog.DiscardHandler)}
		s.table.Store(&table{servers: map[string]*server{s.resource: s}})
		ctx, cancel := context.WithTimeout(t.Context(), outagePause+5*time.Second)
		defer cancel()

		var streams sync.WaitGroup
		open := func(account string, count int) *atomic.Int32 {
			retries := new(atomic.Int32)
			for range count {
				x := &exchange{server: s, ctx: ctx}
				x.Caller = &resource.Caller{Subject: account}
				streams.Go(func() {
					if x.awaitCure(backend.BadGateway("it is down")) {
						retries.Add(1)
					}
				})
			}
			return retries
		}
		greedy := open("alice", 200)
		modest := open("bob", 3)
		streams.Wait()
		if got := greedy.Load(); got < 10 || got > 15 {
			t.Errorf("200 streams of one account made %d retries, want 10 to 15", got)
		}
		if got := modest.Load(); got != 3 {
			t.Errorf("3 streams of another account made %d retries", got)
		}
	})
}
