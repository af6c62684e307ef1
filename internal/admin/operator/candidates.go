package operator

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/identity/names"
	"github.com/usher-mcp/usher/internal/store"
)

// maxCandidates is how many candidates a message names.
const maxCandidates = 10

// Candidate is a user or a client that somebody may mean by a name or an address.
type Candidate struct {
	Value string // the stored name, or the id
	About string // what tells it from the others
	match names.Match
}

func (c Candidate) String() string { return c.Value + " (" + c.About + ")" }

// sortCandidates puts the best matches first, and otherwise keeps the order.
func sortCandidates(candidates []Candidate) {
	slices.SortStableFunc(candidates, func(a, b Candidate) int { return cmp.Compare(b.match, a.match) })
}

// listCandidates names the first candidates, and counts the rest.
func listCandidates(candidates []Candidate, separator string) string {
	shown := candidates[:min(len(candidates), maxCandidates)]
	return listSome(convert(shown, Candidate.String), separator, len(candidates))
}

// search returns every row of a list that text may match. key gives a row's Page.After.
func search[T any](
	ctx context.Context, list func(context.Context, Page) ([]T, error), key func(T) string, text string,
) ([]T, error) {
	wanted := names.SearchText(text)
	if wanted == "" {
		return nil, nil
	}
	readPage := func(ctx context.Context, page Page) ([]T, error) {
		page.Search = wanted
		return list(ctx, page)
	}
	return All(ctx, readPage, key)
}

// userCandidates returns the users whom text matches, the best first.
func (s *Service) userCandidates(ctx context.Context, text string) ([]Candidate, error) {
	users, err := search(ctx, s.Store.Users, func(u *store.User) string { return u.Name }, text)
	return matchUsers(convert(users, names.OfUser), text), err
}

// auditedUserCandidates is userCandidates with the users who have been deleted.
func (s *Service) auditedUserCandidates(ctx context.Context, text string) ([]Candidate, error) {
	candidates, err := s.userCandidates(ctx, text)
	if err != nil {
		return nil, err
	}
	deleted, err := s.deletedUsers(ctx, time.Time{})
	if err != nil {
		return nil, err
	}
	deletedNames := slices.Sorted(maps.Keys(deleted))
	directory, err := names.Lookup(ctx, s.Store, deletedNames, nil)
	if err != nil {
		return nil, err
	}
	var gone []names.User
	for _, name := range deletedNames {
		if !directory.User(name).Exists { // or else they have signed in again
			gone = append(gone, deleted[name])
		}
	}
	candidates = append(candidates, matchUsers(gone, text)...)
	sortCandidates(candidates)
	return candidates, nil
}

func matchUsers(users []names.User, text string) (candidates []Candidate) {
	for _, u := range users {
		match := u.Match(text)
		if match == names.NoMatch {
			continue
		}
		about := cmp.Or(u.Alias(), u.Email, "no name or address")
		if !u.Exists {
			about += ", deleted"
		}
		candidates = append(candidates, Candidate{Value: u.Name, About: about, match: match})
	}
	sortCandidates(candidates)
	return candidates
}

// clientCandidates returns the clients and the users' personal tokens that text matches, the best first.
func (s *Service) clientCandidates(ctx context.Context, text string) ([]Candidate, error) {
	stored, err := search(ctx, s.Store.Clients, func(c *store.Client) string { return c.ID }, text)
	if err != nil {
		return nil, err
	}
	clients := slices.DeleteFunc(convert(stored, clientOf), func(c Client) bool {
		return c.Names.Match(text) == names.NoMatch
	})
	if err := s.addUsers(ctx, clients); err != nil {
		return nil, err
	}
	// Anybody can register a name, so the clients that are in use come first.
	slices.SortStableFunc(clients, func(a, b Client) int { return cmp.Compare(b.UserCount, a.UserCount) })
	candidates := convert(clients, func(c Client) Candidate {
		return clientCandidate(c.Names, text, cmp.Or(c.UsedBy(), "nobody"), c.CreatedAt)
	})

	tokens, err := s.tokenCandidates(ctx, text)
	candidates = append(candidates, tokens...)
	sortCandidates(candidates)
	return candidates, err
}

func (s *Service) tokenCandidates(ctx context.Context, text string) ([]Candidate, error) {
	tokens, err := search(ctx, s.Store.PersonalTokensOfUsers, func(g *store.Grant) string { return g.ID }, text)
	if err != nil {
		return nil, err
	}
	tokens = slices.DeleteFunc(tokens, func(g *store.Grant) bool {
		return names.OfToken(g).Match(text) == names.NoMatch
	})
	reports, err := s.grantReports(ctx, tokens)
	return convert(reports, func(g Grant) Candidate {
		return clientCandidate(g.ClientNames, text, g.UserNames.Brief(), g.CreatedAt)
	}), err
}

func clientCandidate(c names.Client, text, usedBy string, created time.Time) Candidate {
	about := []string{cmp.Or(c.Alias(), "no name"), "since " + created.UTC().Format(time.DateOnly), "used by " + usedBy}
	return Candidate{Value: c.ID, About: strings.Join(about, ", "), match: c.Match(text)}
}

// explainUser is explain for a user. For a name that is not stored, it suggests who may have been meant.
func (s *Service) explainUser(ctx context.Context, err error, name string) error {
	return explainOrSuggest(ctx, err, s.currentUsers(), name)
}

// explainClient is explainUser for a client.
func (s *Service) explainClient(ctx context.Context, err error, id string) error {
	return explainOrSuggest(ctx, err, s.currentClients(), id)
}

func explainOrSuggest(ctx context.Context, err error, among population, text string) error {
	if !errors.Is(err, store.ErrNotFound) {
		return explain(err, among.kind, text)
	}
	candidates, searchErr := among.candidates(ctx, text)
	if searchErr != nil || len(candidates) == 0 { // the refusal matters more than the suggestion
		return explain(err, among.kind, text)
	}
	return inputErrorf("there is no %s %q; this needs the exact %s, such as %s",
		among.kind, text, among.key, listCandidates(candidates, " or "))
}
