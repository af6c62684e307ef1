package operator

import (
	"context"
	"iter"
	"slices"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/auditlog"
	"github.com/usher-mcp/usher/internal/grants"
	"github.com/usher-mcp/usher/internal/identity/names"
)

// userDeleted begins the detail of the event that keeps a deleted user's names.
const userDeleted = "deleted, with every grant"

// Event is an audit event as reports show one: with the present names of its user and its client.
type Event struct {
	auditlog.Entry
	ClientName         string `json:"client_name,omitempty"`
	ClientSelfDeclared bool   `json:"client_self_declared,omitempty"`

	UserNames   names.User   `json:"-"`
	ClientNames names.Client `json:"-"`
	Actor       names.User   `json:"-"` // who made the change or gave the approval, if Detail says so
}

// withNames yields each entry as an Event, and stops after an error. No entry may be older than since.
func (s *Service) withNames(
	ctx context.Context, entries iter.Seq2[auditlog.Entry, error], since time.Time,
) iter.Seq2[Event, error] {
	const batchSize = 500
	return func(yield func(Event, error) bool) {
		namer := eventNamer{service: s, since: since}
		var batch []auditlog.Entry
		flush := func() (goOn bool) {
			events, err := namer.name(ctx, batch)
			batch = nil
			if err != nil {
				yield(Event{}, err)
				return false
			}
			for _, e := range events {
				if !yield(e, nil) {
					return false
				}
			}
			return true
		}
		for entry, err := range entries {
			if err != nil {
				yield(Event{}, err)
				return
			}
			batch = append(batch, entry)
			if len(batch) == batchSize && !flush() {
				return
			}
		}
		flush()
	}
}

// eventNamer adds names to events.
type eventNamer struct {
	service *Service
	since   time.Time             // no event is older, so no user who was deleted earlier has one
	deleted map[string]names.User // nil until an event's user is not in the store
}

func (n *eventNamer) name(ctx context.Context, entries []auditlog.Entry) ([]Event, error) {
	var userNames, clientIDs []string
	for _, entry := range entries {
		userNames = append(userNames, entry.User, actorOf(entry.Event))
		clientIDs = append(clientIDs, entry.Client)
	}
	directory, err := names.Lookup(ctx, n.service.Store, userNames, clientIDs)
	if err != nil {
		return nil, err
	}
	isGone := func(name string) bool {
		return name != "" && !strings.HasPrefix(name, grants.MachinePrefix) && !directory.User(name).Exists
	}
	if n.deleted == nil && slices.ContainsFunc(userNames, isGone) {
		n.deleted, err = n.service.deletedUsers(ctx, n.since)
		if err != nil {
			return nil, err
		}
	}
	return convert(entries, func(entry auditlog.Entry) Event { return n.event(entry, directory) }), nil
}

func (n *eventNamer) event(entry auditlog.Entry, directory names.Directory) Event {
	e := Event{
		Entry:       entry,
		UserNames:   n.user(entry.User, directory),
		ClientNames: directory.Client(entry.Client),
		Actor:       n.user(actorOf(entry.Event), directory),
	}
	if !names.InEvent(entry.Event).HasAlias() { // those that were stored with the event stay
		e.Event = e.UserNames.AddTo(e.Event)
	}
	if e.ClientNames.HasAlias() {
		e.ClientName = e.ClientNames.Name
		e.ClientSelfDeclared = e.ClientNames.SelfDeclared
	}
	return e
}

func (n *eventNamer) user(name string, directory names.Directory) names.User {
	current := directory.User(name)
	former, wasDeleted := n.deleted[name]
	if wasDeleted && !current.Exists {
		return former
	}
	return current
}

// deletedUsers returns, by their stored names, the providers' users who have been deleted since then.
func (s *Service) deletedUsers(ctx context.Context, since time.Time) (map[string]names.User, error) {
	users := map[string]names.User{}
	deletions := auditlog.Filter{Like: audit.Event{Type: audit.UserChanged}, Search: userDeleted, Since: since}
	for entry, err := range auditlog.Find(ctx, s.Store, deletions) {
		if err != nil {
			return nil, err
		}
		user := names.InEvent(entry.Event)
		_, hasLater := users[user.Name]
		if user.HasAlias() && !hasLater {
			users[user.Name] = user
		}
	}
	return users, nil
}

// actorOf returns the name that e's detail gives for who acted, or "". It reads only details that Usher words.
func actorOf(e audit.Event) string {
	switch e.Type {
	case audit.UserChanged, audit.ClientChanged, audit.ServerChanged, audit.GrantRevoked, audit.ApprovalDecided:
		const marker = "; by "
		if i := strings.LastIndex(e.Detail, marker); i >= 0 {
			return e.Detail[i+len(marker):]
		}
	case audit.ToolCall:
		if rest, isApproved := strings.CutPrefix(e.Detail, "approved by "); isApproved {
			approver, _, _ := strings.Cut(rest, "; approval ")
			return approver
		}
	}
	return ""
}

// NamedDetail returns Detail with the Actor as people know them.
func (e Event) NamedDetail() string {
	by := " by " + e.Actor.Name
	i := strings.LastIndex(e.Detail, by)
	if i < 0 || !e.Actor.HasAlias() {
		return e.Detail
	}
	return e.Detail[:i] + " by " + e.Actor.String() + e.Detail[i+len(by):]
}
