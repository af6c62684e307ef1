package merge

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
)

// This file gets one list of one member.

const (
	// listWait is how long a client waits for a member. The fetch goes on, and the client is told if it succeeds.
	listWait     = 3 * time.Second
	fetchTimeout = 30 * time.Second

	maxPages = 1000
)

// listKey names one list of one member.
type listKey struct {
	prefix string
	list   *mcpwire.List
}

// fetched is the outcome of a fetch.
type fetched struct {
	items []listItem
	err   error
}

// latestItems returns the member's list, or if that fails or takes too long, the last one that this user has got.
// It fails only if there is none, and the cause is a missing sign-in or the account's own limits. Those limits would
// cut out any member.
func (r *request) latestItems(m backend.Member, list *mcpwire.List) ([]listItem, error) {
	s := r.session
	key := listKey{prefix: m.Names().Prefix, list: list}
	result := fetched{err: context.DeadlineExceeded}
	if !s.merge.overdue.holdsUp(s, key) {
		result = r.fetchInTime(m, key)
	}
	if result.err == nil {
		s.noteFreshList(key)
		return result.items, nil
	}
	s.noteMissingList(key, result.err)
	items, isKnown := s.merge.lastGood.get(s.key.owner.User, sourceOf(r.ctx, m, list))
	if !isKnown && (errors.Is(result.err, backend.ErrAccountBusy) || needsSignIn(result.err)) {
		return nil, result.err
	}
	return items, nil
}

func (r *request) fetchInTime(m backend.Member, key listKey) fetched {
	s := r.session
	var meta []byte
	if r.modern { // it has the client's capabilities, on which a list may depend
		meta = mcpwire.Member(r.Body, "params", "_meta")
	}
	if len(meta) > freeSize { // each member's fetch would hold copies, and may outlast the request that pays for them
		meta = nil
	}
	done := make(chan fetched)
	abandoned := make(chan struct{})
	s.merge.spawn(func() {
		items, err := s.fetch(m, key.list, meta)
		select {
		case done <- fetched{items: items, err: err}:
		case <-abandoned:
			s.merge.overdue.remove(s, key)
			if err == nil {
				s.closeGap(key, items)
			}
		}
	})
	select {
	case result := <-done:
		return result
	case <-time.After(listWait):
		s.merge.overdue.add(s, key)
		close(abandoned)
		return fetched{err: context.DeadlineExceeded}
	}
}

// fetch returns a member's whole list, and keeps it as the user's last good one. meta may be nil.
func (s *session) fetch(m backend.Member, list *mcpwire.List, meta []byte) ([]listItem, error) {
	ctx, cancel := context.WithTimeout(s.ctx, fetchTimeout)
	defer cancel()
	source := sourceOf(ctx, m, list)
	entries, err := s.fetchEntries(ctx, m, list, meta)
	if err != nil {
		s.merge.noteFailedList(s.ctx, m, list, err)
		return nil, err
	}
	items := namedItems(list, entries)
	s.merge.lastGood.set(s.key.owner.User, source, items)
	return items, nil
}

// fetchEntries starts no process. A command is asked only while it runs for this session anyway.
func (s *session) fetchEntries(
	ctx context.Context, m backend.Member, list *mcpwire.List, meta []byte,
) (entries [][]byte, err error) {
	readAll := func(c *connection) (err error) {
		entries, err = s.readPages(ctx, m, c, list, meta)
		return err
	}
	if !m.Info().StartsProcesses {
		err = s.withConnection(ctx, m, readAll)
		return entries, err
	}
	// Without a session, nothing says whether the process still runs.
	if c := s.opened(m); c != nil && !c.isModern() {
		err = readAll(c)
		if !errors.Is(err, errExpired) {
			return entries, err
		}
		if err := s.forget(ctx, m, c); err != nil {
			return nil, err
		}
	}
	return m.Listed(ctx, list)
}

func (s *session) readPages(
	ctx context.Context, m backend.Member, c *connection, list *mcpwire.List, meta []byte,
) (entries [][]byte, _ error) {
	// Only the end of a session would show that the member has been restarted with more than it has declared.
	isDeclared := c.mayHave(m, list.Capability())
	if !isDeclared && c.hasSession() {
		return nil, nil
	}
	memory := s.newHolding()
	defer memory.release()
	var cursor []byte
	size := 0
	asked := map[string]bool{}
	for range maxPages {
		result, err := s.ask(ctx, m, c, list.Method, mcpwire.ListParams(meta, cursor))
		if isMethodNotFound(err) || (err != nil && !isDeclared) {
			return nil, nil
		}
		if err != nil {
			return nil, err
		}
		size += len(result)
		if size > maxResultSize {
			return nil, errTooLarge
		}
		if err := memory.grow(len(result)); err != nil {
			return nil, err
		}
		page, _ := mcpwire.Items(mcpwire.Member(result, list.Member)) // some servers write null for an empty list
		entries = append(entries, page...)

		asked[string(cursor)] = true
		cursor = mcpwire.NextCursor(result)
		if asked[string(cursor)] { // there is none, or the member goes round in a circle
			return entries, nil
		}
	}
	return nil, fmt.Errorf("its list has more than %d pages", maxPages)
}

func (b *Backend) noteFailedList(ctx context.Context, m backend.Member, list *mcpwire.List, err error) {
	if ctx.Err() != nil || errors.Is(err, backend.ErrAccountBusy) { // the audit log has that
		return
	}
	b.logOutage.Do(func() {
		b.config.Log.Warn("a member has not answered "+list.Method+", so its last good list stands in, if there is one",
			"member", m.Names().Server.Name, "error", err.Error())
	})
}
