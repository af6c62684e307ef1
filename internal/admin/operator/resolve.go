package operator

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/auditlog"
	"github.com/usher-mcp/usher/internal/grants"
	"github.com/usher-mcp/usher/internal/store"
)

// A filter that only reads may name a user or a client as people do. The methods in this file put the stored name or
// the id in its place. Nothing that changes or revokes may call them, because anybody can choose a name.

// Notes are sentences that tell the reader how a filter was understood.
type Notes []string

// Ambiguity is the refusal of a filter that fits several users or clients.
type Ambiguity struct {
	Kind       string // user or client
	Text       string // what was typed
	Candidates []Candidate
}

// Summary says what is wrong, without the candidates.
func (a *Ambiguity) Summary() string {
	return fmt.Sprintf("%q fits %d %ss", a.Text, len(a.Candidates), a.Kind)
}

func (a *Ambiguity) Error() string {
	return a.Summary() + "; name one of them: " + listCandidates(a.Candidates, "; ")
}

// AmbiguityOf returns the Ambiguity that err is about, or nil.
func AmbiguityOf(err error) *Ambiguity {
	input, _ := errors.AsType[InputError](err)
	ambiguity, _ := errors.AsType[*Ambiguity](input.error)
	return ambiguity
}

// ResolveUser replaces *name with the stored name of the user whom it stands for. If that is nobody, it stays.
func (s *Service) ResolveUser(ctx context.Context, name *string) (Notes, error) {
	return s.currentUsers().resolve(ctx, name)
}

// ResolveGrantFilter is ResolveUser for the user and the client of f.
func (s *Service) ResolveGrantFilter(ctx context.Context, f *GrantFilter) (Notes, error) {
	return resolveBoth(ctx, s.currentUsers(), &f.User, s.currentClients(), &f.Client)
}

// ResolveEventFilter is ResolveGrantFilter for events, which outlast their users and clients.
func (s *Service) ResolveEventFilter(ctx context.Context, f *auditlog.Filter) (Notes, error) {
	users := s.currentUsers()
	users.candidates = s.auditedUserCandidates
	users.hasEvents = func(ctx context.Context, name string) (bool, error) {
		return s.hasEventLike(ctx, audit.Event{User: name})
	}
	clients := s.currentClients()
	clients.hasEvents = func(ctx context.Context, id string) (bool, error) {
		return s.hasEventLike(ctx, audit.Event{Client: id})
	}
	return resolveBoth(ctx, users, &f.Like.User, clients, &f.Like.Client)
}

func resolveBoth(
	ctx context.Context, users population, user *string, clients population, client *string,
) (Notes, error) {
	userNotes, err := users.resolve(ctx, user)
	if err != nil {
		return nil, err
	}
	clientNotes, err := clients.resolve(ctx, client)
	return append(userNotes, clientNotes...), err
}

// population is the users or the clients among which a filter chooses.
type population struct {
	kind string // user or client
	key  string // what identifies one

	find       func(ctx context.Context, key string) error // returns store.ErrNotFound if none has this key
	hasEvents  func(ctx context.Context, key string) (bool, error)
	candidates func(ctx context.Context, text string) ([]Candidate, error)
}

func (s *Service) currentUsers() population {
	find := func(ctx context.Context, name string) (err error) {
		if id, isMachine := strings.CutPrefix(name, grants.MachinePrefix); isMachine {
			_, err = s.Store.Client(ctx, id)
			return err
		}
		_, err = s.userNamed(ctx, name)
		return err
	}
	return population{kind: "user", key: "name", find: find, candidates: s.userCandidates}
}

func (s *Service) currentClients() population {
	find := func(ctx context.Context, id string) (err error) {
		if grantID, isToken := store.PersonalGrantOf(id); isToken {
			_, err = s.Store.Grant(ctx, grantID)
			return err
		}
		_, err = s.Store.Client(ctx, id)
		return err
	}
	return population{kind: "client", key: "id", find: find, candidates: s.clientCandidates}
}

// resolve replaces *text with the key of the one that it stands for. An exact key wins over everything else.
func (p population) resolve(ctx context.Context, text *string) (Notes, error) {
	typed := *text
	if typed == "" {
		return nil, nil
	}
	isExact, err := p.hasKey(ctx, typed)
	if err != nil {
		return nil, err
	}
	candidates, err := p.candidates(ctx, typed)
	if err != nil {
		return nil, err
	}
	if isExact {
		others := slices.DeleteFunc(candidates, func(c Candidate) bool { return strings.EqualFold(c.Value, typed) })
		if len(others) == 0 {
			return nil, nil
		}
		note := fmt.Sprintf("%q is taken as the %s with exactly this %s.", typed, p.kind, p.key)
		return Notes{note, alsoFits(others)}, nil
	}

	switch {
	case len(candidates) == 0 && p.hasEvents == nil:
		return nil, nil // the lookup that follows refuses it
	case len(candidates) == 0:
		return Notes{fmt.Sprintf("No %s matches %q, now or in the audit log.", p.kind, typed)}, nil
	case len(candidates) > 1 && candidates[1].match == candidates[0].match:
		return nil, InputError{&Ambiguity{Kind: p.kind, Text: typed, Candidates: candidates}}
	}
	*text = candidates[0].Value
	notes := Notes{fmt.Sprintf("%q is taken as the %s %s.", typed, p.kind, candidates[0])}
	if len(candidates) > 1 {
		notes = append(notes, alsoFits(candidates[1:]))
	}
	return notes, nil
}

func alsoFits(others []Candidate) string { return "It also fits " + listCandidates(others, ", ") + "." }

// hasKey reports whether one of p has exactly this key, or had it in an event.
func (p population) hasKey(ctx context.Context, key string) (bool, error) {
	err := p.find(ctx, key)
	switch {
	case !errors.Is(err, store.ErrNotFound):
		return err == nil, err
	case p.hasEvents == nil:
		return false, nil
	}
	return p.hasEvents(ctx, key)
}

func (s *Service) hasEventLike(ctx context.Context, like audit.Event) (bool, error) {
	for _, err := range auditlog.Find(ctx, s.Store, auditlog.Filter{Like: like}) {
		return err == nil, err
	}
	return false, nil
}
