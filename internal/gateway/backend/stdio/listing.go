package stdio

import (
	"slices"
	"time"
)

// Usher lists a command's tools with a process of its own. That process takes
// only a slot which is free, and gives it up to a user who needs it. Where each user has a key of their own,
// each has a listing of their own, and several may run at once.

// firstListingTime is how long the first listing may keep its slot while a user waits for it.
// Without that listing there is no catalog for as long as the user's session lasts.
const firstListingTime = 15 * time.Second

// listing is one listing of the tools. It is closed at its end.
type listing = <-chan struct{}

func isOver(l listing) bool {
	select {
	case <-l:
		return true
	default:
		return false
	}
}

// hasYielded takes s.mu, and reports whether l got no process, or had to give one up.
func (s *Server) hasYielded(l listing) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Contains(s.yielded, l)
}

// noteYielded remembers that l has given way, for as long as it lasts. It needs s.mu.
func (s *Server) noteYielded(l listing) {
	s.yielded = append(slices.DeleteFunc(s.yielded, isOver), l)
}

// makeRoomForListing ends only processes that an earlier request of l's, or an earlier listing, has left.
// It needs s.mu.
func (s *Server) makeRoomForListing(l listing) (hasRoom bool) {
	for at, c := range s.children {
		if at.listing == l || isOver(at.listing) {
			c.end("Usher started its listing anew")
		}
	}
	if len(s.children) >= s.config.MaxProcesses {
		s.noteYielded(l)
		return false
	}
	if s.listingsYieldAt.IsZero() {
		s.listingsYieldAt = time.Now().Add(s.firstListingTime)
	}
	return true
}

// listingChild returns a child that lists the tools, or nil. It needs s.mu.
func (s *Server) listingChild() *child {
	for _, c := range s.children {
		if c.listing != nil {
			return c
		}
	}
	return nil
}

// displaceListing has one listing give up its slot, if a user's child waits for that. It needs s.mu.
func (s *Server) displaceListing() {
	c := s.listingChild()
	if c == nil || len(s.children) <= s.config.MaxProcesses {
		return
	}
	if wait := time.Until(s.listingsYieldAt); wait > 0 {
		time.AfterFunc(wait, func() {
			s.mu.Lock()
			defer s.mu.Unlock()
			s.displaceListing()
		})
		return
	}
	s.noteYielded(c.listing)
	c.end("a user needed its place")
}

// endWithListing takes server.mu. Without it, a process that has no session to end would keep its slot.
func (c *child) endWithListing(l listing) {
	select {
	case <-c.ended:
	case <-l:
		c.server.mu.Lock()
		defer c.server.mu.Unlock()
		c.end("the listing is over")
	}
}
