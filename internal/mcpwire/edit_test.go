package mcpwire

import (
	"encoding/json"
	"reflect"
	"strings"
	"testing"
)

func TestEdits(t *testing.T) {
	edits := []Edit{
		{Path{"_meta", "roots"}, Remove},
		{Path{"answers", AnyMember, "taskId"}, func([]byte) ([]byte, error) { return []byte(`"new"`), nil }},
	}
	const refused = "refused"
	for name, c := range map[string]struct{ message, fromClient, fromServer string }{
		"nothing to change": {`{ "a" : 1e400 , "_meta" : { } }`, "", ""},
		"the only member":   {`{"_meta":{"roots":{}}}`, `{"_meta":{}}`, `{"_meta":{}}`},
		"the first member":  {`{"_meta":{ "roots":{} , "a":1}}`, `{"_meta":{ "a":1}}`, `{"_meta":{ "a":1}}`},
		"a later member": {
			`{"_meta":{"a":1,"roots":[],"b":2}}`,
			`{"_meta":{"a":1,"b":2}}`,
			`{"_meta":{"a":1,"b":2}}`,
		},
		"an escaped name": {`{"_meta":{"\u0072oots":1}}`, `{"_meta":{}}`, `{"_meta":{}}`},
		"null stays":      {`{"_meta":{"roots":null}}`, "", ""},
		"any member": {
			`{"answers":{"a":{"taskId":1},"b":7}}`,
			`{"answers":{"a":{"taskId":"new"},"b":7}}`,
			`{"answers":{"a":{"taskId":"new"},"b":7}}`,
		},
		"another depth":      {`{"a":{"_meta":{"roots":1}}}`, "", ""},
		"look-alikes":        {`{"Meta":{"ROOTS":1,"root\u017f":1,"roots\u0000x":1,"a":1}}`, `{"Meta":{"a":1}}`, ""},
		"snake case":         {`{"answers":{"a":{"task_id":1}}}`, `{"answers":{"a":{"task_id":"new"}}}`, ""},
		"a list for objects": {`{"_meta":[{"uri":"file:///"}]}`, refused, ""},
		"an empty list":      {`{"_meta":[ ]}`, "", ""},
		"broken":             {`{"_meta":{"a":`, refused, refused},
	} {
		t.Run(name, func(t *testing.T) {
			check := func(edit func([]byte, ...Edit) ([]byte, error), want string) {
				t.Helper()
				if want == "" {
					want = c.message
				}
				got, err := edit([]byte(c.message), edits...)
				if (err != nil) != (want == refused) || err == nil && string(got) != want {
					t.Errorf("got %s, %v; want %s", got, err, want)
				}
			}
			check(EditClientMessage, c.fromClient)
			check(EditServerMessage, c.fromServer)
		})
	}
}

func FuzzAnEditRemovesItsMemberAndNothingElse(f *testing.F) {
	for _, seed := range []string{`{"x":1}`, `{"x":1 , "X":",", "a":2,"x_":3}`, `{"a":{"x":1},"x":[]}`, `{}`} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, message string) {
		var want, got map[string]json.RawMessage
		if json.Unmarshal([]byte(message), &want) != nil || strings.Contains(message, "null") {
			return
		}
		for name := range want {
			if fold(name) == "x" {
				delete(want, name)
			}
		}
		edited, err := EditClientMessage([]byte(message), Edit{Path{"x"}, Remove})
		if err != nil || json.Unmarshal(edited, &got) != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s became %s, %v", message, edited, err)
		}
	})
}

func TestEventIDsAreReplacedAndAllElseStays(t *testing.T) {
	for event, want := range map[string]string{
		"id: 7\ndata: id: 8\n\n":        "id: <7>\ndata: id: 8\n\n",
		"data: a\r\nid:7\r\nid: 8\r\r":  "data: a\r\nid:<7>\r\nid: <8>\r\r",
		"\ufeffid:  7\n\n":              "\ufeffid: < 7>\n\n",
		"id\nid:\nid: \nidea: 1\n\n":    "id\nid:\nid: \nidea: 1\n\n",
		"id: 7\ndata: the beginning of": "id: <7>\ndata: the beginning of",
	} {
		if got := ReplaceEventID([]byte(event), func(id string) string { return "<" + id + ">" }); string(got) != want {
			t.Errorf("%q became %q", event, got)
		}
	}
}

func TestFoldsToAgreesWithFold(t *testing.T) {
	names := []string{"", "_", "_meta", "Meta", "met", "taskId", "TAſK-id", "taskIds", MetaVersion, MetaRelatedTask}
	for _, inPath := range names {
		for _, written := range names {
			want := strings.EqualFold(fold(inPath), fold(written))
			if got := foldsTo(inPath, fold(written)); got != want {
				t.Errorf("%q and %q: got %t", inPath, written, got)
			}
		}
	}
}
