package operator

import (
	"strings"
	"testing"
)

func TestWhatADifferenceShows(t *testing.T) {
	const middle = `"b":1,"c":1,"d":1,"e":1,"f":1,"g":1,"h":1,"i":1`
	for name, c := range map[string]struct{ accepted, waiting, want string }{
		"a new tool, whole": {"", `{"name":"a"}`, `+{|+  "name": "a"|+}`},
		"only what differs, whatever the order": {
			`{"name":"a","d":"old"}`, `{"d":"new","name":"a"}`,
			` {|-  "d": "old",|+  "d": "new",|   "name": "a"| }`,
		},
		"what is far from a change is left out": {
			`{"a":1,` + middle + `,"z":1}`, `{"a":2,` + middle + `,"z":2}`,
			` {|-  "a": 1,|+  "a": 2,|   "b": 1,|   "c": 1,|   "d": 1,|...|` +
				`   "g": 1,|   "h": 1,|   "i": 1,|-  "z": 1|+  "z": 2| }`,
		},
		"both of two members with one name": {"", `{"d":"x","d":"y"}`, `+{|+  "d": "x",|+  "d": "y"|+}`},
		"text cannot forge a line":          {"", `{"d":"\n@@ \n-x"}`, `+{|+  "d": "\n@@ \n-x"|+}`},
		"invisible characters": {
			"", "{\"d\":\"é\u200b\u202e\U000e0041\ufe0f\u3164\u00a0\u009b\"}",
			`+{|+  "d": "é\u200b\u202e\udb40\udc41\ufe0f\u3164\u00a0\u009b"|+}`,
		},
	} {
		if got := strings.Join(differenceLines(c.accepted, c.waiting), "|"); got != c.want {
			t.Errorf("%s:\ngot  %s\nwant %s", name, got, c.want)
		}
	}
}
