package catalog

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/usher-mcp/usher/internal/store"
)

// This file is review.go for a server with user_auth, which goes by its name.

// WaitingOfUsers lists the definitions that wait in any user's record, each once, by tool.
// If one makes a tool read-only for anybody, it is listed as that user's, since accepting it widens their scope.
func WaitingOfUsers(ctx context.Context, st *store.Store, server string) ([]Change, error) {
	var changes []Change
	indexes := map[string]int{} // in changes, by ID
	err := eachWaiting(ctx, st, server, func(c Change) bool {
		i, isListed := indexes[c.ID]
		switch {
		case !isListed:
			indexes[c.ID] = len(changes)
			changes = append(changes, c)
		case c.Kind == TurnsReadOnly && changes[i].Kind != TurnsReadOnly:
			changes[i] = c
		}
		return true
	})
	slices.SortStableFunc(changes, func(a, b Change) int { return cmp.Compare(a.Tool, b.Tool) })
	return changes, err
}

// AnyWaitsOfUsers reports whether WaitingOfUsers would list anything.
func AnyWaitsOfUsers(ctx context.Context, st *store.Store, server string) (found bool, err error) {
	err = eachWaiting(ctx, st, server, func(Change) bool {
		found = true
		return false
	})
	return found, err
}

// eachWaiting calls visit for each change in each user's record, until it returns false.
func eachWaiting(ctx context.Context, st *store.Store, server string, visit func(Change) bool) error {
	acceptances, err := loadAcceptances(ctx, st, server)
	if err != nil {
		return err
	}
	for after := ""; ; {
		rows, err := st.WaitingCatalogs(ctx, server, after)
		if err != nil || len(rows) == 0 {
			return err
		}
		for _, row := range rows {
			r, err := readUserRecord(row.Doc, acceptances)
			if err != nil {
				return err
			}
			for _, c := range r.changes() {
				if !visit(c.ofUser(row, acceptances)) {
					return nil
				}
			}
			after = row.UserID
		}
	}
}

// ofUser says whose change c is. If the tool is new to them, it is compared with what was accepted for others.
func (c Change) ofUser(row store.WaitingCatalog, acceptances *record) Change {
	c.userID = row.UserID
	c.SeenBy = row.UserName
	if accepted, ok := acceptances.Tools[c.Tool].baseline(); ok && c.Kind == New {
		c.Kind = Changed
		c.baseline = accepted.Digest
	}
	return c
}

// DifferencesOfUsers is Differences for changes that WaitingOfUsers has returned.
func DifferencesOfUsers(ctx context.Context, st *store.Store, server string, changes []Change) ([]Difference, error) {
	var baselines []string
	byUser := map[string][]Change{}
	for _, c := range changes {
		baselines = append(baselines, c.baseline)
		byUser[c.userID] = append(byUser[c.userID], c)
	}
	texts, err := st.ToolDefinitions(ctx, acceptancesKey(server), baselines)
	if err != nil {
		return nil, err
	}
	for userID, ofUser := range byUser {
		stored, err := st.UserCatalog(ctx, userID, server, "")
		if err != nil && !errors.Is(err, store.ErrNotFound) {
			return nil, err
		}
		own, err := readUserDefinitions(stored)
		if err != nil {
			return nil, err
		}
		for _, c := range ofUser {
			texts[c.ID] = cmp.Or(own[c.ID], texts[c.ID])
			texts[c.baseline] = cmp.Or(own[c.baseline], texts[c.baseline])
		}
	}
	return differencesOf(changes, texts), nil
}

// AcceptForUsers is Accept for the changes of WaitingOfUsers. Each is accepted for all users, in whichever list it is.
func AcceptForUsers(ctx context.Context, st *store.Store, server string, choose Choice) (accepted []Change, _ error) {
	waiting, err := WaitingOfUsers(ctx, st, server)
	if err != nil {
		return nil, err
	}
	chosen, err := choose(waiting)
	if err != nil {
		return nil, err
	}
	differences, err := DifferencesOfUsers(ctx, st, server, chosen)
	if err != nil || len(differences) == 0 {
		return nil, err
	}
	var definitions []definition
	for _, d := range differences {
		accepted = append(accepted, d.Change)
		definitions = append(definitions, definitionWith(d.ID, []byte(d.Waiting)))
	}
	err = st.ReviewCatalog(ctx, acceptancesKey(server), func(doc string) (*store.CatalogChange, error) {
		_, change, err := makeEdit(doc, definitions, func(e *edit) error {
			e.addAcceptance(accepted)
			return nil
		})
		return change, err
	})
	return accepted, err
}

// addAcceptance adds changes to a record of acceptances. A definition that is there already becomes the latest.
func (e *edit) addAcceptance(changes []Change) {
	e.Acceptances++
	for _, c := range changes {
		t := e.toolNamed(c.Tool)
		t.Accepted = slices.DeleteFunc(t.Accepted, func(v variant) bool { return v.Digest == c.ID })
		accepted := variant{Digest: c.ID}
		if c.Kind == TurnsReadOnly {
			accepted.ReadOnlyAcceptance = e.Acceptances
		}
		t.Accepted = append(t.Accepted, accepted)
		t.Accepted = t.Accepted[max(0, len(t.Accepted)-maxVariants):]
	}
	e.forgetReports(changes)
}
