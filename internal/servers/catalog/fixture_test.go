package catalog

import (
	"context"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/store"
)

const resourceURL = "https://usher.test/files"

// world is one server's Watcher on a real store.
type world struct {
	t       testing.TB
	store   *store.Store
	server  *policy.Server
	watcher *Watcher

	closeStore func()

	mu     sync.Mutex
	events []string // each as TOOL:KIND
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newWorld(t testing.TB, mode string) *world {
	st, err := store.Open(t.Context(), filepath.Join(t.TempDir(), "usher.db"))
	check(t, err)
	w := &world{t: t, store: st, server: &policy.Server{Name: "files", Resource: resourceURL, ToolChanges: mode}}
	w.closeStore = sync.OnceFunc(func() { check(t, st.Close()) })
	t.Cleanup(w.closeStore)
	w.restart()
	return w
}

func (w *world) restart() {
	w.watcher = w.replica()
	w.server.Catalog = w.watcher.Catalog()
}

func (w *world) replica() *Watcher {
	watcher := NewWatcher(w.store, resourceURL, func(_ context.Context, e audit.Event) {
		w.mu.Lock()
		defer w.mu.Unlock()
		kind := strings.FieldsFunc(e.Detail, func(r rune) bool { return r == ';' || r == ',' })[0]
		w.events = append(w.events, e.Tool+":"+kind)
	})
	watcher.Configure(w.server)
	check(w.t, watcher.Sync(w.t.Context()))
	return watcher
}

// entriesOf makes a definition of each word. "wipe" is a tool, "wipe=2" has another description, and one that
// ends in "!" is read-only.
func entriesOf(words string) (entries [][]byte) {
	for word := range strings.FieldsSeq(words) {
		word, readOnly := strings.CutSuffix(word, "!")
		name, description, _ := strings.Cut(word, "=")
		const format = `{"name":%q,"description":%q,"annotations":{"readOnlyHint":%v}}`
		entries = append(entries, fmt.Appendf(nil, format, name, description, readOnly))
	}
	return entries
}

func responseWith(entries [][]byte, more string) []byte {
	return fmt.Appendf(nil, `{"jsonrpc":"2.0","id":1,"result":{"tools":%s%s}}`, mcpwire.Array(entries), more)
}

func messageTo(user string, data []byte) Message {
	account, client, _ := strings.Cut(user, "/")
	return Message{
		Data:    data,
		Search:  mcpwire.ListFilter{ListExpected: true},
		Reader:  Reader{Account: account, User: account, Client: client},
		Refresh: func(context.Context) bool { return true },
	}
}

// do takes steps, with semicolons between them. USER may be ACCOUNT/CLIENT.
//
//	list TOOL...       Usher's own listing
//	sees USER TOOL...  a client's list; "pages" is one that has a next page
//	accept [NAME]...
//	mode MODE
//	restart
func (w *world) do(steps string) {
	w.t.Helper()
	ctx := w.t.Context()
	for step := range strings.SplitSeq(steps, ";") {
		verb, rest, _ := strings.Cut(strings.TrimSpace(step), " ")
		switch verb {
		case "list":
			check(w.t, w.watcher.NoteListing(ctx, entriesOf(rest)))
		case "sees", "pages":
			user, words, _ := strings.Cut(rest, " ")
			more := map[string]string{"pages": `,"nextCursor":"c"`}[verb]
			_, err := w.watcher.Compare(ctx, messageTo(user, responseWith(entriesOf(words), more)))
			check(w.t, err)
		case "accept":
			isOther := func(c Change) bool { return rest != "" && !slices.Contains(strings.Fields(rest), c.Tool) }
			choose := func(waiting []Change) ([]Change, error) { return slices.DeleteFunc(waiting, isOther), nil }
			_, err := Accept(ctx, w.store, resourceURL, choose)
			check(w.t, err)
			check(w.t, w.watcher.Sync(ctx))
		case "mode":
			w.server.ToolChanges = rest
			w.watcher.Configure(w.server)
		case "restart":
			w.restart()
		default:
			w.t.Fatalf("no such step: %q", step)
		}
	}
}

// usable lists those of a, b and c that are not blocked for a user. Those that count as read-only end in "!".
func usable(server *policy.Server, isWithheld func(string) bool) string {
	var names []string
	for _, name := range []string{"a", "b", "c"} {
		tool, isListed := server.Catalog.Tool(name)
		isCallable := isListed || server.ToolChanges == policy.ChangesBlock
		if !isCallable || server.IsBlocked(name) || isWithheld(name) {
			continue
		}
		if tool.ReadOnly {
			name += "!"
		}
		names = append(names, name)
	}
	return strings.Join(names, " ")
}

// usableBy asks the Watcher, and fails the test unless a command that reads the store would say the same.
func (w *world) usableBy(user string) string {
	w.t.Helper()
	ctx := w.t.Context()
	live := usable(w.server, func(tool string) bool {
		isWithheld, err := w.watcher.IsWithheld(ctx, user, tool)
		check(w.t, err)
		return isWithheld
	})
	loaded := &policy.Server{Resource: resourceURL, ToolChanges: w.server.ToolChanges}
	check(w.t, Load(ctx, w.store, loaded))
	isWithheld, err := Withheld(ctx, w.store, loaded, user)
	check(w.t, err)
	if stored := usable(loaded, isWithheld); stored != live {
		w.t.Errorf("%s may use %q, but the store says %q", user, live, stored)
	}
	return live
}

func (w *world) waiting() []Change {
	w.t.Helper()
	changes, err := Waiting(w.t.Context(), w.store, resourceURL)
	check(w.t, err)
	return changes
}

func (w *world) revisions() (revision, catalogs int64) {
	w.t.Helper()
	revision, err := w.store.Revision(w.t.Context())
	check(w.t, err)
	catalogs, err = w.store.CatalogsRevision(w.t.Context())
	check(w.t, err)
	return revision, catalogs
}
