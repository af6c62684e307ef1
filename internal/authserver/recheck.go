package authserver

import (
	"context"
	"errors"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/usher-mcp/usher/internal/authserver/cimd"
	"github.com/usher-mcp/usher/internal/store"
)

const (
	recheckEvery    = time.Minute
	recheckTogether = 16
)

// RecheckDocuments looks for withdrawn metadata documents among the clients that may hold access tokens.
// Such a client need never come back to an endpoint that would fetch its document. Call it from one goroutine.
func (s *Server) RecheckDocuments(ctx context.Context) error {
	if time.Since(s.rechecked) < recheckEvery {
		return nil
	}
	s.rechecked = time.Now()
	longestToken := max(s.Config.Tokens.AccessTTL, store.MaxClientAccessTTL)
	ids, err := s.Store.DocumentClientsInUse(ctx, time.Now().Add(-longestToken))
	if err != nil {
		return err
	}
	var checks errgroup.Group
	checks.SetLimit(recheckTogether)
	for _, id := range ids {
		checks.Go(func() error {
			err := s.recheckDocument(ctx, id)
			if errors.Is(err, store.ErrNotFound) || errors.Is(err, cimd.ErrUnavailable) {
				return nil // the client's own trouble, which the audit log has
			}
			return err
		})
	}
	return checks.Wait()
}

func (s *Server) recheckDocument(ctx context.Context, id string) error {
	client, err := s.Store.Client(ctx, id)
	if err != nil || client.Source != store.SourceDocument || client.Withdrawn() {
		return err
	}
	if s.Documents == nil || s.Documents.Check(ctx, id) != nil { // the settings bar it now
		return s.withdraw(ctx, id)
	}
	if s.Documents.Due(id) {
		_, err = s.documentClient(ctx, id)
	}
	return err
}
