package store

import (
	"context"
	"database/sql"
	"errors"
	"time"
)

// The states of an Approval. A pending one becomes allowed or denied, and an allowed one spent.
const (
	ApprovalPending = "pending"
	ApprovalAllowed = "allowed"
	ApprovalDenied  = "denied"
	ApprovalSpent   = "spent"
)

// What one account may have stored. An approval is open while it is pending or allowed.
const (
	MaxOpenApprovals     = 20
	maxOpenApprovalBytes = 2 << 20 // as sealed
	maxClosedApprovals   = 200     // these have no arguments any more
)

// ErrTooManyApprovals means that an account has as many open approvals as it may, by number or by size.
var ErrTooManyApprovals = errors.New("too many calls wait for approval")

// Approval is a call that was held for a person. The JSON names are the stored format.
type Approval struct {
	ID        string    `json:"-"`
	Account   string    `json:"-"` // the sub of the caller's tokens
	ClientID  string    `json:"-"`
	State     string    `json:"-"`
	DecidedBy Decider   `json:"-"`
	ExpiresAt time.Time `json:"-"`

	User             string    `json:"user,omitempty"` // the user's name; empty for a machine
	UserProvider     string    `json:"user_provider,omitempty"`
	UserEmail        string    `json:"user_email,omitempty"`
	UserDeclaredName string    `json:"user_declared_name,omitempty"`
	ClientName       string    `json:"client_name,omitempty"`
	SelfRegistered   bool      `json:"self_registered,omitempty"`
	Server           string    `json:"server"` // its name
	Resource         string    `json:"resource"`
	Tool             string    `json:"tool"`
	CreatedAt        time.Time `json:"created_at"`
}

// Decider is who has allowed or denied a call.
type Decider struct {
	Name string
	ID   string // the user's; empty for the operator
}

const selectApproval = `SELECT id, account, COALESCE(client_id, '` + PersonalClientPrefix + `' || token_id),
	state, decided_by, decided_by_id, doc, expires_at FROM approvals`

func scanApproval(r *sql.Rows) (*Approval, error) {
	a := new(Approval)
	return a, r.Scan(&a.ID, &a.Account, &a.ClientID, &a.State, &a.DecidedBy.Name, &a.DecidedBy.ID,
		doc{a}, timeColumn{&a.ExpiresAt})
}

// AddApproval stores a as pending, for the call with this digest and these sealed arguments, and returns it.
// If that call has an approval that is not spent, it returns that one instead. It may return ErrTooManyApprovals,
// or ErrNotFound if the caller has been deleted.
func (s *Store) AddApproval(ctx context.Context, a *Approval, digest, sealed string) (stored *Approval, err error) {
	err = s.engine.write(ctx, func(c *conn) error {
		if err := lockCaller(c, a); err != nil {
			return err
		}
		if err := dropOldApprovals(c, a.Account); err != nil {
			return err
		}
		stored, err = queryOne(c, scanApproval, selectApproval+` WHERE digest = $1`, digest)
		if !errors.Is(err, ErrNotFound) {
			return err
		}
		if err := checkRoomForApproval(c, a.Account, len(sealed)); err != nil {
			return err
		}
		a.State = ApprovalPending
		stored = a
		userID := sql.NullString{String: a.Account, Valid: a.User != ""}
		tokenID, isToken := PersonalGrantOf(a.ClientID)
		client := sql.NullString{String: a.ClientID, Valid: !isToken}
		token := sql.NullString{String: tokenID, Valid: isToken}
		return c.exec(`INSERT INTO approvals
			(id, digest, account, user_id, client_id, token_id, state, doc, sealed, expires_at,
				decided_by, decided_by_id, follow_ups)
			VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, '', '', 0)`,
			a.ID, digest, a.Account, userID, client, token, a.State, doc{a}, sealed, millis(a.ExpiresAt))
	})
	return stored, err
}

// lockCaller makes the additions of one account take turns, so that racing ones cannot exceed its bounds.
// It locks the user before the client, as lockUserAndClient does.
func lockCaller(c *conn, a *Approval) error {
	clientLock := c.forUpdate
	if a.User != "" {
		if err := lockRow(c, "users", a.Account, c.forUpdate); err != nil {
			return err
		}
		clientLock = c.forKeyShare // other users share the client
	}
	if tokenID, isToken := PersonalGrantOf(a.ClientID); isToken {
		return lockRow(c, "personal_tokens", tokenID, c.forKeyShare)
	}
	return lockRow(c, "clients", a.ClientID, clientLock)
}

// dropOldApprovals deletes an account's approvals that have expired, and the oldest of too many closed ones.
func dropOldApprovals(c *conn, account string) error {
	return c.exec(`DELETE FROM approvals WHERE account = $1 AND (expires_at <= $2 OR id IN (
		SELECT id FROM approvals WHERE account = $1 AND state IN ($3, $4)
		ORDER BY expires_at DESC LIMIT 100 OFFSET $5))`,
		account, nowMillis(), ApprovalDenied, ApprovalSpent, maxClosedApprovals)
}

func checkRoomForApproval(c *conn, account string, size int) error {
	const query = `SELECT length(sealed) FROM approvals WHERE account = $1 AND state IN ($2, $3)`
	sizes, err := queryAll(c, scanValue[int], query, account, ApprovalPending, ApprovalAllowed)
	if err != nil {
		return err
	}
	for _, other := range sizes {
		size += other
	}
	if len(sizes) >= MaxOpenApprovals || size > maxOpenApprovalBytes {
		return ErrTooManyApprovals
	}
	return nil
}

// Approval finds an approval that has not expired.
func (s *Store) Approval(ctx context.Context, id string) (*Approval, error) {
	return get(ctx, s, scanApproval, selectApproval+` WHERE id = $1 AND expires_at > $2`, id, nowMillis())
}

// ApprovalOfCall finds the approval of the call with this digest, unless that is spent or has expired.
func (s *Store) ApprovalOfCall(ctx context.Context, digest string) (*Approval, error) {
	return get(ctx, s, scanApproval, selectApproval+` WHERE digest = $1 AND expires_at > $2`, digest, nowMillis())
}

// SealedArguments returns what was sealed for an approval. It returns ErrNotFound unless that is open.
func (s *Store) SealedArguments(ctx context.Context, id string) (string, error) {
	const query = `SELECT sealed FROM approvals WHERE id = $1 AND sealed <> '' AND expires_at > $2`
	return get(ctx, s, scanValue[string], query, id, nowMillis())
}

// PendingApprovals lists those that wait for a decision, oldest first.
func (s *Store) PendingApprovals(ctx context.Context) ([]*Approval, error) {
	const query = selectApproval + ` WHERE state = $1 AND expires_at > $2 ORDER BY expires_at, id`
	return list(ctx, s, scanApproval, query, ApprovalPending, nowMillis())
}

// DecideApproval makes a pending approval allowed or denied, until the given time. A denial erases the arguments.
// It succeeds once, and then returns ErrNotFound.
func (s *Store) DecideApproval(ctx context.Context, id string, allow bool, by Decider, until time.Time) error {
	state, erase := ApprovalAllowed, ""
	if !allow {
		state, erase = ApprovalDenied, `, sealed = ''`
	}
	return s.engine.write(ctx, func(c *conn) error {
		return c.execOr(ErrNotFound, `UPDATE approvals
			SET state = $2, decided_by = $3, decided_by_id = $4, expires_at = $5`+erase+`
			WHERE id = $1 AND state = $6 AND expires_at > $7`,
			id, state, by.Name, by.ID, millis(until), ApprovalPending, nowMillis())
	})
}

// DeleteApproval deletes an approval in any state. It is no error if there is none.
func (s *Store) DeleteApproval(ctx context.Context, id string) error {
	return s.engine.write(ctx, func(c *conn) error { return c.exec(`DELETE FROM approvals WHERE id = $1`, id) })
}

// SpendApproval uses up an allowed approval, and erases its arguments and its digest, so that the same call can be
// held again. Follow-ups may come until the given time. It succeeds once, and then returns ErrNotFound.
func (s *Store) SpendApproval(ctx context.Context, id string, until time.Time) error {
	return s.engine.write(ctx, func(c *conn) error {
		return c.execOr(ErrNotFound, `UPDATE approvals SET state = $2, digest = id, sealed = '', expires_at = $3
			WHERE id = $1 AND state = $4 AND expires_at > $5`,
			id, ApprovalSpent, millis(until), ApprovalAllowed, nowMillis())
	})
}

// SpendFollowUp counts the nth follow-up of a spent approval, from 1. It succeeds once for each n, in their order,
// and otherwise returns ErrNotFound.
func (s *Store) SpendFollowUp(ctx context.Context, id string, n int) error {
	return s.engine.write(ctx, func(c *conn) error {
		return c.execOr(ErrNotFound, `UPDATE approvals SET follow_ups = follow_ups + 1
			WHERE id = $1 AND state = $2 AND follow_ups = $3 AND expires_at > $4`,
			id, ApprovalSpent, n-1, nowMillis())
	})
}
