package catalog

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/store"
)

// usersWorld is a world whose server has user_auth, and to which alice and bob have linked.
type usersWorld struct {
	*world
	users *Users
}

func newUsersWorld(t *testing.T, mode string) *usersWorld {
	w := &usersWorld{world: newWorld(t, mode)}
	w.server.NeedsLink = true
	w.do("restart; add alice; add bob")
	return w
}

// do takes steps, with semicolons between them.
//
//	add USER, link USER, unlink USER
//	list USER TOOL...  Usher's listing with that user's link
//	sees USER TOOL...  a client's list
//	accept [NAME]...
//	mode MODE
//	restart
func (w *usersWorld) do(steps string) {
	w.t.Helper()
	ctx := w.t.Context()
	for step := range strings.SplitSeq(steps, ";") {
		verb, rest, _ := strings.Cut(strings.TrimSpace(step), " ")
		user, words, _ := strings.Cut(rest, " ")
		switch verb {
		case "add":
			check(w.t, w.store.AddUser(ctx, &store.User{ID: user, Name: user}))
			w.do("link " + user)
		case "link":
			check(w.t, w.store.SetLink(ctx, &store.Link{UserID: user, Server: w.server.Name, ID: rand.Text()}))
		case "unlink":
			_, err := w.store.DeleteLink(ctx, user, w.server.Name)
			check(w.t, err)
		case "list":
			check(w.t, w.users.NoteListing(ctx, Reader{Account: user, User: user}, w.of(user).LinkID, entriesOf(words)))
		case "sees":
			_, err := w.users.Compare(ctx, messageTo(user, responseWith(entriesOf(words), "")))
			check(w.t, err)
		case "accept":
			isOther := func(c Change) bool { return rest != "" && !slices.Contains(strings.Fields(rest), c.Tool) }
			choose := func(waiting []Change) ([]Change, error) { return slices.DeleteFunc(waiting, isOther), nil }
			_, err := AcceptForUsers(ctx, w.store, w.server.Name, choose)
			check(w.t, err)
		case "mode":
			w.server.ToolChanges = rest
			w.users.Configure(w.server)
		case "restart":
			w.users = NewUsers(w.store, w.server.Name, resourceURL, w.watcher.audit)
			w.users.Configure(w.server)
		default:
			w.t.Fatalf("no such step: %q", step)
		}
	}
}

func (w *usersWorld) of(user string) *UserTools {
	w.t.Helper()
	own, err := w.users.Of(w.t.Context(), user)
	check(w.t, err)
	return own
}

// usableBy is that of a world, and "?" if the user's tools are not known.
func (w *usersWorld) usableBy(user string) string {
	w.t.Helper()
	describe := func(own *UserTools) string {
		if own.Catalog == nil {
			return "?"
		}
		return usable(w.server.WithCatalog(own.Catalog), own.IsWithheld)
	}
	loaded, err := LoadUser(w.t.Context(), w.store, w.server, user)
	check(w.t, err)
	live := describe(w.of(user))
	if stored := describe(loaded); stored != live {
		w.t.Errorf("%s may use %q, but the store says %q", user, live, stored)
	}
	return live
}

func (w *usersWorld) waiting() []Change {
	w.t.Helper()
	changes, err := WaitingOfUsers(w.t.Context(), w.store, w.server.Name)
	check(w.t, err)
	waits, err := AnyWaitsOfUsers(w.t.Context(), w.store, w.server.Name)
	check(w.t, err)
	if waits != (len(changes) > 0) {
		w.t.Errorf("%d changes wait, and AnyWaitsOfUsers says %v", len(changes), waits)
	}
	return changes
}

func TestEachUsersToolsChangeByThemselves(t *testing.T) {
	const allow, warn, block = policy.ChangesAllow, policy.ChangesWarn, policy.ChangesBlock
	const both = "list alice a b!; list bob a b!; "
	for name, c := range map[string]struct {
		mode, steps, alice, bob, events string
		waiting                         int
	}{
		"one list shows nothing to another": {warn, "list alice a!", "a!", "?", "", 0},
		"first lists may differ":            {warn, "list alice a! b; list bob a=2 c!", "a! b", "a c!", "", 0},
		"a restart keeps them":              {warn, both + "restart", "a b!", "a b!", "", 0},
		"a new link needs a new listing":    {warn, both + "link alice", "?", "a b!", "", 0},
		"unlinking drops them":              {warn, both + "unlink alice", "?", "a b!", "", 0},
		"allow takes any change":            {allow, both + "list alice a! c", "a! c", "a b!", "", 0},
		"writable counts at once":           {warn, both + "list alice a b", "a b", "a b!", "b:changed", 1},
		"read-only waits":                   {warn, both + "list alice a! b!", "a b!", "a b!", "a:now read-only", 1},
		"also after linking again": {
			warn, both + "link alice; list alice a! b!", "a b!", "a b!", "a:now read-only", 1},
		"also after it was gone": {
			warn, both + "list alice b!; list alice a! b!", "a b!", "a b!", "a:now read-only", 1},
		"one change is one event": {
			warn, both + "list alice a! b!; list bob a! b!", "a b!", "a b!", "a:now read-only", 1},
		"accepting widens no other list": {
			warn, both + "list alice a! b!; accept", "a! b!", "a b!", "a:now read-only", 0},
		"an acceptance serves who lists later": {
			warn, both + "list alice a! b!; accept; list bob a! b!", "a! b!", "a! b!", "a:now read-only", 0},
		"unless it was not accepted as turning read-only": {
			warn, "list alice a!; list bob a; list alice a=2!; accept; list bob a=2!",
			"a!", "a", "a:changed a:now read-only", 1},
		"which can be done later": {
			warn, "list alice a!; list bob a; list alice a=2!; accept; list bob a=2!; accept",
			"a!", "a!", "a:changed a:now read-only", 0},
		"going back to read-only is a change": {
			warn, both + "list alice a!; accept; list alice a=2; accept; list alice a!",
			"a", "a b!", "a:now read-only a:changed a:now read-only", 1},
		"and can be accepted again": {
			warn, both + "list alice a!; accept; list alice a=2; accept; list alice a!; accept",
			"a!", "a b!", "a:now read-only a:changed a:now read-only", 0},
		"a client's list makes nothing read-only": {
			warn, both + "sees alice a! b!; accept", "a b!", "a b!", "a:now read-only", 0},
		"block trusts no first list": {block, "list alice a", "", "?", "a:new", 1},
		"nor the one after unlinking": {
			block, "list alice a; unlink alice; link alice; list alice a", "", "?", "a:new", 1},
		"block takes what is accepted": {
			block, "list alice a; accept; list bob a c", "a", "a", "a:new c:new", 1},
		"a change blocks only where it is": {
			block, both + "accept; list alice a=2 b!", "b!", "a b!", "a:new b:new a:changed", 1},
		"another's list unblocks nothing": {
			block, both + "accept; list alice a=2 b!; list bob a b!", "b!", "a b!", "a:new b:new a:changed", 1},
		"a client's list withholds": {
			block, both + "accept; sees alice a=2 b!; restart", "b!", "a b!", "a:new b:new a:changed", 1},
		"until it changes back": {
			block, both + "accept; sees alice a=2; sees alice a", "a b!", "a b!", "a:new b:new a:changed", 0},
		"or is accepted": {
			block, both + "accept; sees alice a=2; accept", "a b!", "a b!", "a:new b:new a:changed", 0},
		"block blocks what waited under warn": {
			warn, both + "list alice a=2 b!; mode block", "b!", "a b!", "a:changed", 1},
	} {
		t.Run(name, func(t *testing.T) {
			w := newUsersWorld(t, c.mode)
			w.do(c.steps)
			if alice, bob := w.usableBy("alice"), w.usableBy("bob"); alice != c.alice || bob != c.bob {
				t.Errorf("alice may use %q and bob %q, want %q and %q", alice, bob, c.alice, c.bob)
			}
			if events := strings.Join(w.events, " "); events != c.events {
				t.Errorf("events %q, want %q", events, c.events)
			}
			if waiting := w.waiting(); len(waiting) != c.waiting {
				t.Errorf("%+v wait, want %d", waiting, c.waiting)
			}
		})
	}
}

func TestAChangeThatWidensAnyUsersReadScopeIsShownAsSuch(t *testing.T) {
	w := newUsersWorld(t, policy.ChangesWarn)
	w.do("list alice a!; list bob a; list alice a=2!; list bob a=2!")
	if waiting := w.waiting(); len(waiting) != 1 || waiting[0].Kind != TurnsReadOnly || waiting[0].SeenBy != "bob" {
		t.Errorf("%+v wait", waiting)
	}
	if got := strings.Join(w.events, " "); got != "a:changed a:now read-only" {
		t.Errorf("events %q", got)
	}
}

func TestOneUsersFloodOfToolsSilencesNobody(t *testing.T) {
	w := newUsersWorld(t, policy.ChangesWarn)
	w.do("list alice a; list bob a")
	for round := range 5 {
		var words []string
		for i := range 500 {
			words = append(words, fmt.Sprintf("t%d-%d", round, i))
		}
		w.do(fmt.Sprintf("list alice a=%d %s", round, strings.Join(words, " ")))
	}
	if len(w.events) > maxPerAccount+maxPerToolAndAccount {
		t.Errorf("one user caused %d events", len(w.events))
	}
	w.events = nil
	w.do("list bob a=bob c")
	if got := strings.Join(w.events, " "); got != "a:changed c:new" {
		t.Errorf("bob's changes caused %q", got)
	}
}

func TestAUsersListingRaisesNoRevision(t *testing.T) {
	w := newUsersWorld(t, policy.ChangesWarn)
	revision, catalogs := w.revisions()
	w.do("list alice a; list bob b")
	if r, c := w.revisions(); r != revision || c != catalogs {
		t.Errorf("the revisions went from %d and %d to %d and %d", revision, catalogs, r, c)
	}
	version := w.of("alice").stored.Version
	w.do("list alice a; sees alice a")
	if w.of("alice").stored.Version != version {
		t.Error("an unchanged list caused a write")
	}
}

func TestAListingOfAnEarlierLinkIsNotStored(t *testing.T) {
	w := newUsersWorld(t, policy.ChangesWarn)
	earlier := w.of("alice").LinkID
	w.do("link alice")
	err := w.users.NoteListing(t.Context(), Reader{Account: "alice"}, earlier, entriesOf("a!"))
	if !errors.Is(err, store.ErrNotFound) || w.usableBy("alice") != "?" {
		t.Errorf("error %v, and alice may use %q", err, w.usableBy("alice"))
	}

	w.do("list alice a!")
	check(t, w.users.NoteVoid(t.Context(), "alice", w.of("alice").LinkID))
	if got := w.usableBy("alice"); got != "?" {
		t.Errorf("with a void link alice may use %q", got)
	}
}

func TestAUsersChangeIsShownBesideWhatWasAccepted(t *testing.T) {
	w := newUsersWorld(t, policy.ChangesBlock)
	w.do("list alice a=old; accept; unlink alice; list bob a=new")
	differences, err := DifferencesOfUsers(t.Context(), w.store, w.server.Name, w.waiting())
	check(t, err)
	if len(differences) != 1 {
		t.Fatalf("%+v", differences)
	}
	d := differences[0]
	hasBothTexts := strings.Contains(d.Accepted, "old") && strings.Contains(d.Waiting, "new")
	if d.SeenBy != "bob" || d.Kind != Changed || !hasBothTexts {
		t.Errorf("%+v", d)
	}
}

func TestAListThatCannotBeStoredIsRefusedUnderBlock(t *testing.T) {
	w := newUsersWorld(t, policy.ChangesBlock)
	w.do("list alice a b; accept")
	for i := range writeBurst + 1 {
		w.do(fmt.Sprintf("sees alice a=%d", i)) // a is withheld already, so the last need not be stored
	}
	_, err := w.users.Compare(t.Context(), messageTo("alice", responseWith(entriesOf("b=2"), "")))
	if !errors.Is(err, errChangesTooOften) {
		t.Errorf("error %v", err)
	}
}

func TestAClientsListIsMaskedBeforeItIsStored(t *testing.T) {
	w := newUsersWorld(t, policy.ChangesWarn)
	w.do("list alice a")
	m := messageTo("alice", responseWith(entriesOf("a=secret"), ""))
	m.Mask = func(definition []byte) []byte {
		return bytes.ReplaceAll(definition, []byte("secret"), []byte("hidden"))
	}
	_, err := w.users.Compare(t.Context(), m)
	check(t, err)
	stored, err := w.store.UserCatalog(t.Context(), "alice", w.server.Name, "")
	check(t, err)
	if strings.Contains(stored.Definitions, "secret") || !strings.Contains(stored.Definitions, "hidden") {
		t.Errorf("stored: %s", stored.Definitions)
	}
}
