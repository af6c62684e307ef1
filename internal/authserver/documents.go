package authserver

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/authserver/cimd"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/store"
)

// restampEvery spares the database a write for each fetch of a document that has not changed.
const restampEvery = 6 * time.Hour

// badDocument is an ErrNotFound that says what is wrong with a client's metadata document.
type badDocument struct{ error }

func (badDocument) Is(target error) bool { return target == store.ErrNotFound }

// documentClient returns the client whose id is the URL of its metadata. It has
// a row only once a user has allowed it, and that row is the last good copy.
func (s *Server) documentClient(ctx context.Context, id string) (*store.Client, error) {
	if s.Documents == nil {
		return nil, badDocument{errors.New("this server does not accept client metadata documents")}
	}
	if err := s.Documents.Check(ctx, id); err != nil {
		return nil, badDocument{err}
	}
	stored, err := s.Store.Client(ctx, id)
	known := err == nil
	if errors.Is(err, store.ErrNotFound) {
		stored = &store.Client{ID: id, Source: store.SourceDocument, CreatedAt: time.Now().UTC().Truncate(time.Second)}
	} else if err != nil || stored.Disabled {
		return stored, err
	}
	asked := time.Now()
	if known && stored.Withdrawn() {
		s.Documents.Forget(id) // another process may have seen it go
	}
	doc, err := s.Documents.Resolve(ctx, id, known)
	switch unavailable := errors.Is(err, cimd.ErrUnavailable); {
	case unavailable && time.Since(stored.FetchedAt) < cimd.LastGood:
		return stored, nil
	case unavailable && known:
		return nil, oauth.Unavailable(fmt.Errorf("the metadata document %s: %w", id, err)) // its users keep their grants
	case err != nil && known && !stored.Withdrawn():
		if err := s.withdraw(ctx, id); err != nil {
			return nil, err
		}
		fallthrough
	case err != nil:
		return nil, badDocument{err}
	case doc.FetchedAt.Before(stored.FetchedAt):
		return stored, nil // another process has seen a later version
	}
	client := *stored
	s.copyDocument(&client, doc)
	changed := !reflect.DeepEqual(&client, stored) || doc.FetchedAt.Sub(stored.FetchedAt) > restampEvery
	// A withdrawal has no date, so only a new fetch is sure to be later, and can undo it.
	later := doc.FetchedAt.After(stored.FetchedAt) && (!stored.FetchedAt.IsZero() || !doc.FetchedAt.Before(asked))
	if client.FetchedAt = doc.FetchedAt.UTC(); known && changed && later {
		err = s.Store.UpdateClient(ctx, id, func(c *store.Client) error {
			s.copyDocument(c, doc)
			c.FetchedAt = client.FetchedAt
			return nil
		})
	}
	return &client, err
}

// withdraw ends the access tokens of a document's client, and keeps a later outage from bringing its copy back.
func (s *Server) withdraw(ctx context.Context, id string) error {
	err := s.Store.UpdateClient(ctx, id, func(c *store.Client) error {
		c.FetchedAt = time.Time{}
		return nil
	})
	if err != nil {
		return fmt.Errorf("withdrawing a client: %w", err)
	}
	s.Audit.Record(ctx, audit.Event{Type: audit.ClientChanged, Client: id, Detail: "its document is withdrawn"})
	return nil
}

func (s *Server) copyDocument(c *store.Client, doc *cimd.Document) {
	if !slices.Equal(c.RedirectURIs, doc.RedirectURIs) {
		c.RedirectURIs, c.Approved = doc.RedirectURIs, false
	}
	c.Name, c.GrantTypes = doc.Name, s.openGrants(doc.GrantTypes)
	if !slices.Contains(doc.AuthMethods, oauth.AuthKey) {
		c.Keys, c.KeysURL, c.KeyOptional = nil, "", false
	} else {
		c.Keys, c.KeysURL, c.KeyOptional = doc.Keys, doc.KeysURL, slices.Contains(doc.AuthMethods, oauth.AuthNone)
	}
}

// approve records that somebody has allowed client, which is then kept for good.
func (s *Server) approve(ctx context.Context, client *store.Client) error {
	if client.Approved {
		return nil
	}
	if client.Source == store.SourceDocument {
		if err := s.Store.AddClient(ctx, client); err != nil && !errors.Is(err, store.ErrExists) {
			return err
		}
	}
	return s.Store.UpdateClient(ctx, client.ID, func(c *store.Client) error {
		c.Approved, c.ExpiresAt = slices.Equal(c.RedirectURIs, client.RedirectURIs), time.Time{}
		return nil
	})
}
