package operator

import (
	"context"
	"crypto/rand"
	"strings"
	"testing"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/auditlog"
	"github.com/usher-mcp/usher/internal/identity/names"
	"github.com/usher-mcp/usher/internal/store"
)

// newNamesFixture adds users of a provider and two clients of one name. It stores its events.
func newNamesFixture(t *testing.T) *fixture {
	f := newFixture(t)
	for _, u := range []*store.User{
		{Subject: "1", Email: "kim@example.com", FullName: "Kim Lee"},
		{Subject: "2", FullName: "Kim Lee"},
		{Subject: "3", FullName: "kim@example.com"},
		{Subject: "4", FullName: "Bob"},
		{Subject: "5", Email: "dana@example.com", FullName: "Dana Roe"},
	} {
		u.ID = "id-" + u.Subject
		u.Name = "corp:" + u.Subject
		u.Provider = "corp"
		must(t, f.Store.AddUser(t.Context(), u))
	}
	for _, id := range []string{"code-1", "code-2"} {
		must(t, f.Store.AddClient(t.Context(), &store.Client{ID: id, Name: "Code", Source: store.SourceRegistration}))
	}
	f.addGrant("dana-code", "id-5", "code-2")
	return f
}

// storeEvents has the events that f records from now on reach its store.
func (f *fixture) storeEvents() {
	f.Audit = func(ctx context.Context, e audit.Event) {
		batch := store.AuditBatch{ID: rand.Text(), Lines: string(e.AppendLine(nil)), First: e.Time, Last: e.Time}
		must(f.t, f.Store.AddAudit(ctx, batch))
	}
}

func TestWhomAFilterMeans(t *testing.T) {
	f := newNamesFixture(t)
	for _, c := range []struct {
		typed, want GrantFilter
		note        string
	}{
		{GrantFilter{User: "corp:1"}, GrantFilter{User: "corp:1"}, ""},
		{GrantFilter{User: "dana"}, GrantFilter{User: "corp:5"}, `the user corp:5 (dana@example.com "Dana Roe")`},
		{GrantFilter{User: "alice@example.com"}, GrantFilter{User: "alice"}, "the user alice"},
		{GrantFilter{User: "kim@example.com"}, GrantFilter{User: "corp:1"}, `also fits corp:3 ("kim@example.com")`},
		{GrantFilter{User: "Bob"}, GrantFilter{User: "Bob"}, `also fits corp:4 ("Bob")`},
		{GrantFilter{User: "%"}, GrantFilter{User: "%"}, ""},
		{GrantFilter{Client: "code-1"}, GrantFilter{Client: "code-1"}, ""},
		{GrantFilter{Client: "App"}, GrantFilter{Client: "app"}, "used by alice, bob"},
	} {
		got := c.typed
		notes, err := f.ResolveGrantFilter(t.Context(), &got)
		must(t, err)
		text := strings.Join(notes, " ")
		if got != c.want || !strings.Contains(text, c.note) || (text == "") != (c.note == "") {
			t.Errorf("%+v became %+v with %q, want %+v with %q", c.typed, got, text, c.want, c.note)
		}
	}
}

func TestAChosenNameDecidesNothing(t *testing.T) {
	f := newNamesFixture(t)
	ctx := t.Context()
	resolve := func(filter GrantFilter) func() error {
		return func() error { return errorOf(f.ResolveGrantFilter(ctx, &filter)) }
	}
	revoke := func(filter GrantFilter) func() error {
		return func() error { return errorOf(f.RevokeGrants(ctx, filter)) }
	}
	f.wantRefusals([]refusal{
		{"a name of two users", resolve(GrantFilter{User: "Kim Lee"}), `"Kim Lee" fits 2 users`},
		{"a name of two clients", resolve(GrantFilter{Client: "code"}), "fits 2 clients; name one of them: code-2"},
		{"revoking by a user's name", revoke(GrantFilter{User: "Dana Roe"}), "exact name, such as corp:5"},
		{"revoking by a client's name", revoke(GrantFilter{Client: "Code"}), "exact id, such as code-2"},
		{"disabling", func() error { return f.SetUserDisabled(ctx, "dana", true) }, "such as corp:5"},
		{"deleting a user", func() error { return f.DeleteUser(ctx, "dana@example.com") }, "such as corp:5"},
		{"deleting a client", func() error { return f.DeleteClient(ctx, "App") }, "such as app"},
	})
}

func TestEventsOutlastTheirUsers(t *testing.T) {
	f := newNamesFixture(t)
	f.storeEvents()
	ctx := t.Context()
	f.Audit.Record(ctx, audit.Event{Type: audit.TokenIssued, User: "corp:5", Client: "code-2"})
	must(t, f.DeleteUser(ctx, "corp:5"))
	must(t, f.DeleteUser(ctx, "bob"))

	for _, c := range []struct{ typed, want, note string }{
		{"dana", "corp:5", `"Dana Roe", deleted`},
		{"bob", "bob", "also fits corp:4"}, // who has chosen the name of the deleted user
		{"eve", "eve", `No user matches "eve"`},
	} {
		filter := auditlog.Filter{Like: audit.Event{User: c.typed}}
		notes, err := f.ResolveEventFilter(ctx, &filter)
		must(t, err)
		if filter.Like.User != c.want || !strings.Contains(strings.Join(notes, " "), c.note) {
			t.Errorf("%s became %s with %q, want %s with %q", c.typed, filter.Like.User, notes, c.want, c.note)
		}
	}

	filter := auditlog.Filter{Like: audit.Event{Type: audit.TokenIssued}, Since: time.Now().Add(-time.Hour)}
	var export strings.Builder
	must(t, f.ExportEvents(ctx, &export, filter, JSONLines))
	for _, field := range []string{
		`"user":"corp:5"`, `"user_email":"dana@example.com"`, `"user_declared_name":"Dana Roe"`,
		`"client":"code-2"`, `"client_name":"Code"`, `"client_self_declared":true`,
	} {
		if !strings.Contains(export.String(), field) {
			t.Errorf("%s lacks %s", export.String(), field)
		}
	}
}

func TestADetailNamesWhoActed(t *testing.T) {
	const kim = "kim@example.com (corp:1)"
	for _, c := range []struct{ eventType, detail, want string }{
		{audit.UserChanged, "disabled; by corp:1", "disabled; by " + kim},
		{audit.UserChanged, "groups: led by corp:12; by corp:1", "groups: led by corp:12; by " + kim},
		{audit.UserChanged, "disabled", "disabled"},
		{audit.ToolCall, "approved by corp:1; approval A", "approved by " + kim + "; approval A"},
		{audit.PromptGet, "a prompt; by corp:1", "a prompt; by corp:1"}, // the caller's words
	} {
		e := Event{Entry: auditlog.Entry{Event: audit.Event{Type: c.eventType, Detail: c.detail}}}
		if name := actorOf(e.Event); name != "" {
			e.Actor = names.User{Name: name, Provider: "corp", Email: "kim@example.com"}
		}
		if got := e.NamedDetail(); got != c.want {
			t.Errorf("got %q, want %q", got, c.want)
		}
	}
}
