package store

import (
	"errors"
	"fmt"
	"strings"
	"time"
)

var byBo = Decider{Name: "Bo", ID: "bo"}

// newApproval returns one of a user through the client app, or of that client itself if user is "".
func newApproval(id, user string, until time.Time) *Approval {
	a := &Approval{ID: id, Account: user, User: user, ClientID: "app", ExpiresAt: until}
	if user == "" {
		a.Account = "client:app"
	}
	return a
}

func (t *db) hold(s *Store, a *Approval, sealed string) error {
	_, err := s.AddApproval(t.Context(), a, "digest of "+a.ID, sealed)
	return err
}

// successes counts the nil errors. Each other one must be want.
func (t *db) successes(errs []error, want error) (n int, _ error) {
	for _, err := range errs {
		if err == nil {
			n++
		} else if !errors.Is(err, want) {
			return n, err
		}
	}
	return n, nil
}

func oneRetrySpendsAnApproval(t *db) {
	ctx := t.Context()
	stores := []*Store{t.seeded(), t.open()}
	t.gives(racers)(t.successes(race(func(i int) error {
		_, err := stores[i%2].AddApproval(ctx, newApproval(fmt.Sprint(i), "al", future), "digest", "sealed")
		return err
	}), nil))
	t.rows(stores[0], "approvals", 1)
	a, err := stores[0].ApprovalOfCall(ctx, "digest")
	t.ok(err)

	t.is(stores[0].SpendApproval(ctx, a.ID, future), ErrNotFound)
	once := func(step func(*Store) error) {
		t.Helper()
		t.gives(1)(t.successes(race(func(i int) error { return step(stores[i%2]) }), ErrNotFound))
	}
	once(func(s *Store) error { return s.DecideApproval(ctx, a.ID, true, byBo, future) })
	a, err = stores[1].Approval(ctx, a.ID)
	t.ok(err)
	t.gives(byBo)(a.DecidedBy, nil)
	t.is(stores[0].SpendFollowUp(ctx, a.ID, 1), ErrNotFound)
	once(func(s *Store) error { return s.SpendApproval(ctx, a.ID, future) })
	t.is(stores[0].SpendFollowUp(ctx, a.ID, 2), ErrNotFound)
	once(func(s *Store) error { return s.SpendFollowUp(ctx, a.ID, 1) })
	t.missing(stores[0].SealedArguments(ctx, a.ID))
	t.missing(stores[0].ApprovalOfCall(ctx, "digest"))
}

func approvalsAreBounded(t *db) {
	s := t.seeded()
	for _, user := range []string{"al", ""} {
		for i := range MaxOpenApprovals - 2 {
			t.ok(t.hold(s, newApproval(fmt.Sprint(user, " first ", i), user, future), "sealed"))
		}
		t.gives(2)(t.successes(race(func(i int) error {
			return t.hold(s, newApproval(fmt.Sprint(user, " racing ", i), user, future), "sealed")
		}), ErrTooManyApprovals))
	}
	t.ok(s.DecideApproval(t.Context(), "al first 0", false, byBo, future))
	t.missing(s.SealedArguments(t.Context(), "al first 0"))
	t.ok(t.hold(s, newApproval("after a denial", "al", future), "sealed"))

	t.ok(t.hold(s, newApproval("large", "bo", future), strings.Repeat("x", maxOpenApprovalBytes)))
	t.is(t.hold(s, newApproval("small", "bo", future), "x"), ErrTooManyApprovals)
}

func approvalsGo(t *db) {
	ctx := t.Context()
	s := t.seeded()
	t.ok(t.hold(s, newApproval("of al", "al", future), "sealed"))
	t.ok(t.hold(s, newApproval("of the machine", "", future), "sealed"))
	t.ok(t.hold(s, newApproval("lapsed", "al", future), "sealed"))
	t.ok(s.DecideApproval(ctx, "lapsed", true, byBo, past))
	t.is(s.SpendApproval(ctx, "lapsed", future), ErrNotFound)
	t.ok(t.hold(s, newApproval("old", "bo", past), "sealed"))
	t.is(s.DecideApproval(ctx, "old", true, byBo, future), ErrNotFound)
	t.missing(s.Approval(ctx, "old"))
	t.ok(t.hold(s, newApproval("void", "bo", future), "sealed"))
	t.ok(s.DeleteApproval(ctx, "void"))
	t.ok(s.Sweep(ctx))
	t.rows(s, "approvals", 2)

	restored := newSQLite(t.T)
	t.ok(restored.restore(t.backup()))
	t.gives("sealed")(restored.open().SealedArguments(ctx, "of the machine"))

	t.ok(s.DeleteUser(ctx, "al"))
	t.rows(s, "approvals", 1)
	t.is(t.hold(s, newApproval("too late", "al", future), "sealed"), ErrNotFound)
	t.ok(s.DeleteClient(ctx, "app"))
	t.rows(s, "approvals", 0)
}
