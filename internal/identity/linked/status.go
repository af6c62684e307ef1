package linked

import (
	"context"
	"errors"
	"time"
)

// State says whether a link works.
type State string

// The states of a link.
const (
	NotLinked  State = "not linked"
	Linked     State = "linked"
	NeedsScope State = "needs more access" // it works, but the backend has refused a call for its scopes
	Broken     State = "broken"
	Void       State = "void" // it was made for another backend, issuer or client, or its server is gone
)

// Works reports whether calls are sent with the link.
func (s State) Works() bool { return s == Linked || s == NeedsScope }

// Status is what may be shown of a link. It holds no secret.
type Status struct {
	Server   string
	State    State
	LinkedAt time.Time
	Reason   string // why it is Broken, in words for its user

	MissingScopes []string // only for a link by OAuth
}

// Status returns the state of a user's link to a server. It contacts no third party.
func (s *Service) Status(ctx context.Context, userID, server string) (Status, error) {
	l, err := s.load(ctx, s.target(server), userID)
	return statusOf(server, l, err)
}

// Stored returns the Status of each link that a user has made, also to servers that are gone, by their names.
func (s *Service) Stored(ctx context.Context, userID string) ([]Status, error) {
	rows, err := s.Store.Links(ctx, userID)
	if err != nil {
		return nil, err
	}
	statuses := make([]Status, len(rows))
	for i, row := range rows {
		l, err := s.open(s.target(row.Server), row)
		statuses[i], err = statusOf(row.Server, l, err)
		if err != nil {
			return nil, err
		}
	}
	return statuses, nil
}

// statusOf describes the result of load or open.
func statusOf(server string, l *link, err error) (Status, error) {
	switch {
	case errors.Is(err, errVoid):
		return Status{Server: server, State: Void}, nil
	case errors.Is(err, ErrNotLinked):
		return Status{Server: server, State: NotLinked}, nil
	case err != nil:
		return Status{}, err
	}
	status := Status{Server: server, State: Linked, LinkedAt: l.LinkedAt, MissingScopes: l.MissingScopes}
	switch {
	case l.Broken != "":
		status.State = Broken
		status.Reason = l.Broken
	case l.expiresWithin(0) && !l.canRefresh():
		status.State = Broken
		status.Reason = "its sign-in has run out"
	case len(l.MissingScopes) > 0:
		status.State = NeedsScope
	}
	return status, nil
}
