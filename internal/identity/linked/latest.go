package linked

import "context"

// LatestValue returns what a request with c's link would carry now, which differs from c.Value after a refresh in any
// process. It returns "" if that cannot be read. It refreshes nothing.
func (s *Service) LatestValue(ctx context.Context, c Credential) string {
	l, err := s.load(ctx, c.target, c.userID)
	if err != nil || l.row.ID != c.LinkID {
		return ""
	}
	return l.value()
}
