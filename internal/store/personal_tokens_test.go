package store

import (
	"fmt"
	"testing"
	"time"

	"github.com/pressly/goose/v3"

	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/testenv"
)

func TestPersonalTokens(t *testing.T) {
	t.Parallel()
	tests := map[string]func(*db){
		"AreListedAndRevokedWithLogins": tokensAreListedAndRevokedWithLogins,
		"GoWithTimeOrTheirHolder":       tokensGoWithTimeOrTheirHolder,
		"AreBoundedForEachUser":         tokensAreBoundedForEachUser,
		"AreBoundToTheirServerOnce":     tokensAreBoundToTheirServerOnce,
		"HaveApprovals":                 tokensHaveApprovals,
		"KeepEarlierApprovals":          theirMigrationKeepsApprovals,
	}
	t.Run("SQLite", func(t *testing.T) {
		for name, test := range tests {
			t.Run(name, func(t *testing.T) { test(newSQLite(t)) })
		}
	})
	t.Run("Postgres", func(t *testing.T) {
		pg := testenv.Postgres(t)
		for name, test := range tests {
			t.Run(name, func(t *testing.T) { test(&db{t, pg.NewDatabase(t)}) })
		}
	})
}

// newPersonal returns a token of a user, or else of a machine client.
func newPersonal(id, user, client string) *Grant {
	g := &Grant{ID: id, UserID: user, ClientID: client, CreatedAt: past, ExpiresAt: future}
	g.Access = access
	g.Personal = &PersonalToken{Name: "Job " + id, ByOperator: user == ""}
	return g
}

func (t *db) addPersonal(s *Store, g *Grant) *Grant {
	t.Helper()
	t.ok(s.AddPersonalToken(t.Context(), g, "hash of "+g.ID, ""))
	return g
}

func tokensAreListedAndRevokedWithLogins(t *db) {
	ctx, s := t.Context(), t.seeded()
	first := t.addPersonal(s, newPersonal("1", "al", ""))
	login := newGrant("2", "al", "app")
	t.ok(s.AddGrant(ctx, login))
	machine := t.addPersonal(s, newPersonal("3", "", "app"))
	other := t.addPersonal(s, newPersonal("4", "bo", ""))

	t.gives("personal:1")(first.ClientID, nil)
	t.gives(first)(s.PersonalToken(ctx, "hash of 1"))
	t.gives(machine)(s.Grant(ctx, "3"))
	t.gives([]*Grant{other, machine, login})(s.Grants(ctx, GrantFilter{}, Page{Limit: 3}))
	t.gives([]*Grant{first})(s.Grants(ctx, GrantFilter{}, Page{After: "2"}))
	t.gives([]*Grant{login, first})(s.Grants(ctx, GrantFilter{UserID: "al"}, Page{}))
	t.gives([]*Grant{other})(s.Grants(ctx, GrantFilter{}, Page{Search: "JOB 4"}))
	t.gives(Totals{Users: 2, Clients: 2, Grants: 4})(s.Totals(ctx))

	t.ok(s.UpdateGrant(ctx, "1", func(g *Grant) { g.CalledAt = past }))
	first.CalledAt = past
	t.gives([]*Grant(nil))(s.RevokeGrants(ctx, GrantFilter{ID: "1", UserID: "bo"}))
	t.gives([]*Grant{login, first})(s.RevokeGrants(ctx, GrantFilter{UserID: "al"}))
	t.gives([]*Grant{machine})(s.RevokeGrants(ctx, GrantFilter{ClientID: "app"}))
	t.gives([]*Grant{other})(s.RevokeGrants(ctx, GrantFilter{ID: "4"}))
	t.missing(s.PersonalToken(ctx, "hash of 1"))
}

func tokensGoWithTimeOrTheirHolder(t *db) {
	ctx, s := t.Context(), t.seeded()
	expired := newPersonal("expired", "bo", "")
	expired.ExpiresAt = past
	for _, g := range []*Grant{expired, newPersonal("user", "al", ""), newPersonal("machine", "", "app")} {
		t.addPersonal(s, g)
	}
	t.missing(s.PersonalToken(ctx, "hash of expired"))
	t.missing(s.Grant(ctx, "expired"))
	t.ok(s.Sweep(ctx))
	t.rows(s, "personal_tokens", 2)
	t.ok(s.DeleteUser(ctx, "al"))
	t.ok(s.DeleteClient(ctx, "app"))
	t.rows(s, "personal_tokens", 0)
	t.is(s.AddPersonalToken(ctx, newPersonal("late", "al", ""), "late", ""), ErrNotFound)
}

func tokensAreBoundedForEachUser(t *db) {
	s := t.seeded()
	for i := range MaxPersonalTokens - 1 {
		t.addPersonal(s, newPersonal(fmt.Sprint(i), "al", ""))
	}
	errs := race(func(i int) error {
		id := fmt.Sprint("racer ", i)
		return s.AddPersonalToken(t.Context(), newPersonal(id, "al", ""), id, "")
	})
	t.gives(1)(t.successes(errs, ErrTooManyTokens))

	t.addPersonal(s, newPersonal("of another user", "bo", ""))
	byOperator := newPersonal("by the operator", "al", "")
	byOperator.Personal.ByOperator = true
	t.addPersonal(s, byOperator)
}

func tokensAreBoundToTheirServerOnce(t *db) {
	ctx, s := t.Context(), t.seeded()
	t.ok(s.AddPersonalToken(ctx, newPersonal("early", "al", ""), "hash", "files"))
	for _, step := range []struct{ server, resource, want string }{
		{"wiki", "https://usher.test/wiki", access[0].Resource},
		{"files", "https://usher.test/files", "https://usher.test/files"},
		{"files", "https://moved.test/files", "https://usher.test/files"},
	} {
		t.ok(s.BindPersonalTokens(ctx, map[string]string{step.server: step.resource}))
		g, err := s.Grant(ctx, "early")
		t.ok(err)
		t.gives([]string{step.want})(policy.Resources(g.Access), nil)
	}
}

func tokensHaveApprovals(t *db) {
	ctx, s := t.Context(), t.seeded()
	token := t.addPersonal(s, newPersonal("1", "al", ""))
	held := newApproval("held", "al", time.Now().Add(time.Hour))
	held.ClientID = token.ClientID
	t.ok(t.hold(s, held, "arguments"))
	found, err := s.Approval(ctx, "held")
	t.ok(err)
	t.gives(token.ClientID)(found.ClientID, nil)

	t.gives([]*Grant{token})(s.RevokeGrants(ctx, GrantFilter{ID: "1"}))
	t.rows(s, "approvals", 0)
	t.is(t.hold(s, held, "arguments"), ErrNotFound)
}

// The migration that adds personal tokens makes the table of approvals anew.
func theirMigrationKeepsApprovals(t *db) {
	const versionBefore = 8
	ctx := t.Context()
	old, err := dial(t.dsn)
	t.ok(err)
	dialect := goose.DialectSQLite3
	if old.postgres {
		dialect = goose.DialectPostgres
	}
	migrations, err := migrator(old.DB, dialect)
	t.ok(err)
	_, err = migrations.UpTo(ctx, versionBefore)
	t.ok(err)
	_, err = old.ExecContext(ctx, fmt.Sprintf(`
		INSERT INTO users VALUES ('al', 'al', '', '{}');
		INSERT INTO clients VALUES ('app', '', '{}', 0);
		INSERT INTO approvals VALUES ('held', 'digest', 'al', 'al', 'app', '%s', '', '', 0, '{}', %d, 'sealed')`,
		ApprovalPending, millis(future)))
	t.ok(err)
	t.ok(old.Close())

	s := t.open()
	found, err := s.Approval(ctx, "held")
	t.ok(err)
	t.gives("app")(found.ClientID, nil)
	t.ok(s.DeleteClient(ctx, "app"))
	t.rows(s, "approvals", 0)
}
