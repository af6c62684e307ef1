package catalog

import (
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/policy"
)

// scenario is what follows from some steps; see world.do.
type scenario struct {
	name, steps string
	usable      string // by everybody but alice
	byAlice     string // if that differs
	events      string
	waiting     int
}

func run(t *testing.T, mode string, scenarios []scenario) {
	for _, s := range scenarios {
		t.Run(s.name, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t, mode)
			w.do(s.steps)
			if got := w.usableBy("bob"); got != s.usable {
				t.Errorf("bob may use %q, want %q", got, s.usable)
			}
			if got, want := w.usableBy("alice"), cmp.Or(s.byAlice, s.usable); got != want {
				t.Errorf("alice may use %q, want %q", got, want)
			}
			if got := strings.Join(w.events, ", "); got != s.events {
				t.Errorf("the events are %q, want %q", got, s.events)
			}
			differences, err := Differences(t.Context(), w.store, resourceURL, w.waiting())
			if err != nil || len(differences) != s.waiting {
				t.Errorf("%+v wait, want %d; %v", differences, s.waiting, err)
			}
		})
	}
}

func TestUnderWarn(t *testing.T) {
	const changed, turned, isNew = "a:changed", "a:now read-only", "b:new"
	run(t, policy.ChangesWarn, []scenario{
		{name: "the first listing is trusted", steps: "list a! b; list b a!", usable: "a! b"},
		{"one event", "list a; list a=2; list a=2; restart; list a=2; sees alice a=2", "a", "", changed, 1},
		{"a tool turns read-only", "list a; list a!; restart", "a", "", turned, 1},
		{"and is accepted", "list a; list a!; accept", "a!", "", turned, 0},
		{"a read-only tool changes", "list a!; list a=2!", "a!", "", changed, 1},
		{"it stops being read-only", "list a!; list a", "a", "", changed, 1},
		{"and changes back", "list a!; list a; list a!", "a!", "", changed, 0},
		{"but not past an acceptance", "list a!; list a; accept; list a!", "a", "", changed + ", " + turned, 1},
		{"a new read-only tool counts", "list a; list a b!", "a b!", "", isNew, 1},
		{"a new tool is known at once", "list a; list a b; list a b!", "a b", "", isNew + ", b:now read-only", 1},
		{"a tool goes", "list a b; list a", "a", "", "", 0},
		{"and returns read-only", "list a b; list b; list a! b", "a b", "", turned, 1},
		{"even if never accepted", "list a; list a b; list a; list a b!", "a b", "", isNew + ", b:now read-only", 1},
		{"a name is repeated", "list a!; list a! a=2", "a", "", changed, 1},
		{"flapping", "list a; list a=2; list a; list a=2; list a; list a=2", "a", "", changed, 1},
		{"a client's list widens nothing", "list a; sees alice a! b!; accept", "a", "", turned + ", " + isNew, 0},
		{"nor does it take away", "list a!; sees alice a", "a!", "", changed, 1},
		{"a client sees it first", "list a; sees alice a!; accept; list a!", "a!", "", turned, 0},
		{"an outdated variant", "list a!; sees alice a=2!; accept; list a; accept; list a=2!", "a", "",
			changed + ", " + changed + ", " + turned, 1},
		{"without a listing, the first list is quiet", "pages alice a; sees alice b; sees bob a b", "", "", "", 2},
		{"however long it takes", "pages alice a; pages alice a=2", "", "", "a:new", 1},
		{"and the next is compared", "sees alice a; sees alice a=2 b", "", "", "a:new, b:new", 2},
	})
}

func TestUnderBlock(t *testing.T) {
	const changed = "a:changed"
	run(t, policy.ChangesBlock, []scenario{
		{name: "the first listing is trusted", steps: "list a! b; restart", usable: "a! b"},
		{"even an empty one", "list; list a", "", "", "a:new", 1},
		{"new and changed tools", "list a b; list a=2 b c!; restart", "b", "", "a:changed, c:new", 2},
		{"one is accepted", "list a b; list a=2 b c!; accept c", "b c!", "", "a:changed, c:new", 1},
		{"a change back", "list a; list a=2; list a", "a", "", changed, 0},
		{"a change back past an acceptance", "list a; list a=2; accept; list a", "", "", changed + ", " + changed, 1},
		{"a tool returns changed", "list a b; list b; list a=2 b", "b", "", changed, 1},
		{"a name is repeated", "list a b; list a a=2 b", "b", "", changed, 1},
		{"from the start", "list a a=2; sees alice a=2 a", "a", "", "", 0},

		{"one user's list", "list a b; sees alice a=2 b; restart", "a b", "b", changed, 1},
		{"is accepted", "list a b; sees alice a=2 b; accept; sees alice a=2; sees bob a", "a b", "", changed, 0},
		{"changes back", "list a b; sees alice a=2 b; sees alice a b", "a b", "", changed, 0},
		{"has another page", "list a b; sees alice a=2; sees alice b", "a b", "b", changed, 1},
		{"repeats a name", "list a b; sees alice a a=2 b", "a b", "b", changed, 1},
		{"adds a tool", "list a; sees alice a b", "a", "", "b:new", 1},
		{"which is accepted", "list a; sees alice a b!; accept; list a", "a b", "", "b:new", 0},
		{"is overtaken", "list a b; sees alice a=2; list a=2 b; list a b", "a b", "", changed, 0},
		{"takes back no other's", "list a; sees alice a=2; sees carol a=2; sees alice a", "a", "", changed, 1},
		{"no client's list is trusted", "sees alice a", "", "", "a:new", 1},
		{"nor does it spend the trust", "sees alice a=2; list a b", "a b", "", "a:new", 1},
	})
}

func TestUnderAllow(t *testing.T) {
	run(t, policy.ChangesAllow, []scenario{
		{name: "everything counts", steps: "list a; list a! b; restart", usable: "a! b"},
		{name: "block starts from the latest listing", steps: "list a c; list a! b; mode block", usable: "a! b"},
		{"and goes on from there", "list a b; mode block; list a=2 b", "b", "", "a:changed", 1},
		{"block takes up what warn has left", "mode warn; list a b; list a=2 b; mode block", "b", "", "a:changed", 1},
		{"allow lifts a block at once", "mode block; list a; list a!; mode allow", "a!", "", "a:now read-only", 1},
	})
}

func TestABlockedToolKeepsItsScopeAndItsAcceptedText(t *testing.T) {
	w := newWorld(t, policy.ChangesBlock)
	w.do("list a=old!; list a=new! b=new")
	tools := w.server.Catalog.Tools()
	want := policy.Tool{Name: "a", Description: "old", ReadOnly: true}
	if len(tools) != 1 || tools[0] != want || !w.server.KnowsScope("a") {
		t.Errorf("the catalog has %+v", tools)
	}
}

func TestAToolStaysDestructiveUntilItIsAcceptedAsReadOnly(t *testing.T) {
	w := newWorld(t, policy.ChangesWarn)
	w.do("list a; list a!; restart")
	if tool, _ := w.server.Catalog.Tool("a"); !tool.Destructive || tool.ReadOnly {
		t.Errorf("while it waits: %+v", tool)
	}
	w.do("accept")
	if tool, _ := w.server.Catalog.Tool("a"); tool.Destructive || !tool.ReadOnly {
		t.Errorf("once accepted: %+v", tool)
	}
}

func TestWithoutTheStoreNothingIsTrusted(t *testing.T) {
	for mode, want := range map[string]string{policy.ChangesWarn: "a b c", policy.ChangesBlock: ""} {
		w := newWorld(t, mode)
		w.do("list a b!")
		w.closeStore()
		if err := w.watcher.NoteListing(t.Context(), entriesOf("a! b c!")); err == nil {
			t.Error("the listing was stored")
		}
		if got := usable(w.server, func(string) bool { return false }); got != want {
			t.Errorf("%s: %q can be used, want %q", mode, got, want)
		}
	}
}

func TestReplicasTrustOneListingAndReportOnce(t *testing.T) {
	w := newWorld(t, policy.ChangesBlock)
	var wg sync.WaitGroup
	for i := range 8 {
		replica := w.replica()
		wg.Go(func() {
			if err := replica.NoteListing(t.Context(), entriesOf(fmt.Sprint("a=", i%2))); err != nil {
				t.Error(err)
			}
		})
	}
	wg.Wait()
	check(t, w.watcher.Sync(t.Context()))
	if accepted := w.watcher.stored.Tools["a"].Accepted; len(accepted) != 1 || len(w.events) != 1 {
		t.Errorf("accepted %+v, with the events %q", accepted, w.events)
	}
}

func TestOnlyAnOperatorRaisesTheRevision(t *testing.T) {
	w := newWorld(t, policy.ChangesBlock)
	atFirst, _ := w.revisions()
	w.do("list a b; list a=2 b; sees alice b=2; sees bob b=2")
	revision, catalogs := w.revisions()
	w.do("list b a=2; sees alice a=2 b=2; sees bob b=2; sees carol b")
	if _, again := w.revisions(); revision != atFirst || again != catalogs {
		t.Errorf("the revision went from %d to %d, and that of catalogs from %d to %d",
			atFirst, revision, catalogs, again)
	}
	w.do("accept")
	if accepted, _ := w.revisions(); accepted == revision {
		t.Error("accepting left the revision")
	}
}

func TestADefinitionIsDroppedWithItsLastUse(t *testing.T) {
	w := newWorld(t, policy.ChangesWarn)
	w.do("list a=1; list a=2; list a=3; sees alice a=4; sees alice a=5")
	var digests []string
	for _, d := range readDefinitions(entriesOf("a=1 a=2 a=3 a=4 a=5")) {
		digests = append(digests, d.digest)
	}
	stored, err := w.store.ToolDefinitions(t.Context(), serverKey(resourceURL), digests)
	if err != nil || len(stored) != 3 || stored[digests[1]] != "" || stored[digests[3]] != "" {
		t.Errorf("the store has %v, %v", stored, err)
	}
}

func TestDescriptionsThatVaryDoNotFlood(t *testing.T) {
	for name, c := range map[string]struct {
		step            string
		events, waiting int
	}{
		"by listing": {"list a=%d", maxPerTool, 1},
		"by request": {"sees alice a=%d", maxPerToolAndAccount, 1},
		"by client":  {"sees alice/%d a=%[1]d", maxPerToolAndAccount, maxOfAccountAndTool},
		"by user":    {"sees user%d a=%[1]d", maxPerTool, maxSightingsOfTool},
		"new names":  {"sees alice a x%d y%[1]d", maxPerAccount, 2 * writeBurst},
	} {
		w := newWorld(t, policy.ChangesWarn)
		w.do("list a")
		for i := range 40 {
			w.do(fmt.Sprintf(c.step, i))
		}
		if waiting := len(w.waiting()); len(w.events) != c.events || waiting != c.waiting {
			t.Errorf("%s: %d events, and %d definitions wait", name, len(w.events), waiting)
		}
	}
}

func TestAListThatCannotBeRecordedIsNotTriedEachTime(t *testing.T) {
	w := newWorld(t, policy.ChangesWarn)
	w.do("list a")
	for i := range maxSightingsOfTool {
		w.do(fmt.Sprintf("sees user%d a=%[1]d", i))
	}
	listings := 0
	m := messageTo("alice", responseWith(entriesOf("a=alice"), ""))
	m.Refresh = func(context.Context) bool {
		listings++
		return true
	}
	for range writeBurst {
		_, err := w.watcher.Compare(t.Context(), m)
		check(t, err)
	}
	writes, _ := w.watcher.clients.writes.GetIfPresent("alice")
	if listings != 1 || writes.Tokens() < writeBurst-1 {
		t.Errorf("it caused %d listings, and left %v writes", listings, writes.Tokens())
	}
}

func TestOneAccountSilencesNobody(t *testing.T) {
	w := newWorld(t, policy.ChangesBlock)
	w.do("list a b; sees bob b=bob")
	var many strings.Builder
	for i := range maxSightings {
		fmt.Fprintf(&many, " new%d a=%[1]d b=%[1]d", i)
	}
	w.do("sees alice" + many.String() + "; sees alice/2" + many.String() + " a=more")
	if got := len(w.waiting()); got != 1+maxOfAccount {
		t.Errorf("%d definitions wait", got)
	}
	w.events = nil
	w.do("sees carol a=carol c")
	for _, user := range []string{"bob", "carol"} {
		if !slices.ContainsFunc(w.waiting(), func(c Change) bool { return c.SeenBy == user }) {
			t.Errorf("what %s saw is not on record", user)
		}
	}
	if got := strings.Join(w.events, " "); got != "a:changed c:new" || w.usableBy("dave") != "a b" {
		t.Errorf("the events are %q, and dave may use %q", got, w.usableBy("dave"))
	}
}

func TestAnAccountThatMayNotWriteIsStillRefused(t *testing.T) {
	w := newWorld(t, policy.ChangesBlock)
	w.do("list a b")
	for i := range writeBurst {
		w.do(fmt.Sprint("sees alice b=", i))
	}
	w.do("sees alice a=2; list a b c")
	if isWithheld, err := w.watcher.IsWithheld(t.Context(), "alice", "a"); err != nil || !isWithheld {
		t.Errorf("got %v, %v", isWithheld, err)
	}
}

func TestAChangeOverTheLimitIsReportedLater(t *testing.T) {
	r, err := parseRecord("")
	check(t, err)
	e := &edit{record: r, now: time.Now()}
	list := func(words string) { e.noteListing(readDefinitions(entriesOf(words)), false) }
	for i := range maxPerTool + 2 {
		list(fmt.Sprint("a=", i))
	}
	e.now = e.now.Add(reportPeriod)
	list(fmt.Sprint("a=", maxPerTool+1))
	if len(e.notices) != maxPerTool+1 {
		t.Errorf("got %+v", e.notices)
	}
}

func TestAToolCannotBeForgottenIntoBeingReadOnly(t *testing.T) {
	w := newWorld(t, policy.ChangesWarn)
	var many strings.Builder
	for i := range maxRemembered {
		fmt.Fprint(&many, " ", i)
	}
	w.do("list a; list a b" + many.String() + "; list a; list a b!")
	if got := w.usableBy("bob"); got != "a b" || len(w.events) != maxPerKind+1 {
		t.Errorf("bob may use %q, after %d events", got, len(w.events))
	}
}

// BenchmarkAListOf300Tools compares an unchanged list with its hash alone, and with one that must be read.
func BenchmarkAListOf300Tools(b *testing.B) {
	var words strings.Builder
	for i := range 300 {
		fmt.Fprintf(&words, " tool%d=%s", i, strings.Repeat("word_", 80))
	}
	w := newWorld(b, policy.ChangesWarn)
	w.do("list" + words.String())
	response := responseWith(entriesOf(words.String()), "")
	var responses [][]byte
	for id := range 16 {
		responses = append(responses, mcpwire.Replace(response, fmt.Append(nil, id), "id"))
	}
	compare := func(data []byte) {
		unaccepted, err := w.watcher.Compare(b.Context(), messageTo("alice", data))
		if err != nil || len(unaccepted) > 0 {
			b.Fatal(unaccepted, err)
		}
	}
	for name, work := range map[string]func([]byte){
		"hash":      func(data []byte) { sha256.Sum256(data) },
		"unchanged": compare,
		"first": func(data []byte) {
			w.watcher.clients.pages.InvalidateAll()
			compare(data)
		},
	} {
		b.Run(name, func(b *testing.B) {
			b.SetBytes(int64(len(response)))
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				work(responses[i%len(responses)])
			}
		})
	}
}
