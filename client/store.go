package client

import (
	"context"
	"fmt"
	"time"

	"github.com/usher-mcp/usher/internal/support/credfile"
)

// Store keeps one document, which holds the secrets for every server.
type Store interface {
	// Load returns what was last saved, or nil.
	Load(ctx context.Context) ([]byte, error)
	// Save replaces the document, wholly or not at all.
	Save(ctx context.Context, data []byte) error
	// Lock waits until no other user of the store holds name. Different names do not exclude each other.
	// ctx bounds the wait, not how long the lock is held.
	Lock(ctx context.Context, name string) (unlock func(), err error)
}

// load reads and decodes the store's document.
func (c *Client) load(ctx context.Context) (*credfile.File, error) {
	data, err := c.cfg.Store.Load(ctx)
	if err != nil {
		return nil, c.unreadableError(err)
	}
	f, err := credfile.Decode(data)
	if err != nil {
		return nil, c.unreadableError(err)
	}
	return f, nil
}

// unreadableError says that the document cannot be read, and names its file if it has one.
func (c *Client) unreadableError(cause error) error {
	place := ""
	if store, ok := c.cfg.Store.(fileStore); ok && store.err == nil {
		place = " in " + store.String()
	}
	return fmt.Errorf("cannot read the credentials%s: %w", place, cause)
}

// update loads the document, lets edit change it, and saves it, all under the document's lock.
// It goes on when ctx is cancelled, because a rotated refresh token would otherwise be lost.
func (c *Client) update(ctx context.Context, edit func(*credfile.File) error) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 30*time.Second)
	defer cancel()
	unlock, err := c.cfg.Store.Lock(ctx, "document")
	if err != nil {
		return fmt.Errorf("cannot lock the credentials: %w", err)
	}
	defer unlock()
	f, err := c.load(ctx)
	if err != nil {
		return err
	}
	if err := edit(f); err != nil {
		return err
	}
	if err := c.save(ctx, f); err != nil {
		return fmt.Errorf("cannot save the credentials: %w", err)
	}
	return nil
}

func (c *Client) save(ctx context.Context, f *credfile.File) error {
	data, err := f.Encode()
	if err != nil {
		return err
	}
	return c.cfg.Store.Save(ctx, data)
}
