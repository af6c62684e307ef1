package mcpwire

import (
	"fmt"
	"slices"
	"testing"
)

// messageWith returns a message whose only member is the one at path.
func messageWith(path Path) []byte {
	message := `"value"`
	for _, name := range slices.Backward(path) {
		message = fmt.Sprintf(`{%q:%s}`, name, message)
	}
	return []byte(message)
}

func TestTheQuickTestMissesNoPlaceOfAHandle(t *testing.T) {
	for _, path := range []Path{
		PathTask, PathWatchedTasks, PathCreatedTask, PathResultTask, PathListedTasks, PathRequestState,
		TaskIDIn(PathRelatedTask), TaskIDIn(PathResultRelatedTask),
		TaskIDIn(PathFetchedRelatedTask), TaskIDIn(PathNotifiedRelatedTask),
	} {
		if !MayHoldHandle(messageWith(path)) {
			t.Errorf("a handle at %q would go out unsealed", path)
		}
	}
	if usual := `{"id":1,"result":{"content":[{"type":"text","text":"a task"}]}}`; MayHoldHandle([]byte(usual)) {
		t.Errorf("%s is parsed for nothing", usual)
	}
}

func TestTheQuickTestsMissNoList(t *testing.T) {
	for _, list := range lists {
		message := Response([]byte("1"), list.Empty(false)).Bytes()
		if !MayNeedFilter(message) || !BeginningOf(message).HasList() {
			t.Errorf("%s would go out unfiltered", message)
		}
	}
}

func TestTheUsualResultIsNotTakenForAList(t *testing.T) {
	usual := []byte(`{"id":1,"result":{"content":[{"type":"text","text":"{\"tools\":[1], \"a\": [[2]]}"}]}}`)
	allocations := testing.AllocsPerRun(10, func() {
		if MayNeedFilter(usual) {
			t.Fatalf("%s is parsed for nothing", usual)
		}
	})
	if allocations > 0 {
		t.Errorf("the quick test allocates %v times", allocations)
	}
}

func TestWhatTheBeginningOfAMessageShows(t *testing.T) {
	type answers struct{ HasList, HasTaskList, HasMethod, HasHandle bool }
	for part, want := range map[string]answers{
		`{"id":1,"result":{"tools" : [{"na`:                 {HasList: true},
		`{"id":1,"result":{"tools":{"a`:                     {},
		`{"id":1,"result":{"tasks":[{"taskId":"a"`:          {HasTaskList: true, HasHandle: true},
		`{"id":1,"result":{"inputRequests":{"a":{"method":`: {HasHandle: true, HasMethod: true},
		`{"id":1,"result":{"requestState":"a`:               {HasHandle: true},
		`{"method":"notifications/message","par`:            {HasMethod: true},
		`{"result":{"content":[{"tools":[],"taskId":"a`:     {},
	} {
		b := BeginningOf([]byte(part))
		got := answers{b.HasList(), b.HasTaskList(), b.HasMethod(), b.HasHandle()}
		if got != want {
			t.Errorf("%s: got %+v", part, got)
		}
	}
}
