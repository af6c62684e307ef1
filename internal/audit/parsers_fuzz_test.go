package audit

import (
	"bytes"
	"encoding/json"
	"strings"
	"testing"
)

func FuzzAnEventIsOneLineThatReadsBack(f *testing.F) {
	seeds := []string{"alice", "a\"}\n{\"event\":\"login", "\\\x00\u2028", "\xff", strings.Repeat("é", 3000)}
	for _, text := range seeds {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		e := Stamp(t.Context(), Event{Type: "test", User: text, Detail: text})
		line := e.AppendLine(nil)
		var back Event
		err := json.Unmarshal(line, &back)
		if err != nil || bytes.ContainsAny(bytes.TrimSuffix(line, []byte("\n")), "\r\n") {
			t.Fatalf("%q is written as %q, %v", text, line, err)
		}
		if back.Type != e.Type || back.User != string([]rune(e.User)) || back.Detail != string([]rune(e.Detail)) {
			t.Errorf("%+v reads back as %+v", e, back)
		}
	})
}
