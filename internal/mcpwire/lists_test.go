package mcpwire

import (
	"bytes"
	"strings"
	"testing"
)

func TestAFilteredListKeepsEveryOtherByte(t *testing.T) {
	filter := ListFilter{Shows: func(_ *List, name string) bool { return name == "y" }}
	const yes, no = `{ "z":1e400, "name":"y", "a":"<\u003c" }`, `{"name":"n"}`
	spell := strings.NewReplacer("Y", yes, "N", no).Replace
	for items, want := range map[string]string{
		``:              ``,
		`N`:             ``,
		`N,N`:           ``,
		`Y , Y`:         `Y , Y`,
		`N, Y`:          ` Y`,
		`Y, N`:          `Y`,
		`N,N,Y,N,N,Y,N`: `Y,Y`,
	} {
		const before, after = `{"z":0,"result":{"z":[1, 2],"tools":[`, `],"a":"b"},"id":1}`
		got, err := filter.Apply([]byte(before + spell(items) + after))
		if err != nil || string(got) != before+spell(want)+after {
			t.Errorf("%s became %s, %v", items, got, err)
		}
	}
}

func TestNoSpellingGetsAnItemPastTheFilter(t *testing.T) {
	shows := func(_ *List, name string) bool { return name == "open" }
	for name, c := range map[string]struct {
		message string
		filter  ListFilter
	}{
		"the list in upper case":    {message: `{"result":{"Tools":[{"name":"secret"}]}}`},
		"the list with a long s":    {message: `{"result":{"toolſ" : [{"name":"secret"}]}}`},
		"the list with an escape":   {message: `{"result":{"t\u006fols":[{"name":"secret"}]}}`},
		"the list with a zero byte": {message: `{"result":{"tools\u0000[\"x":[{"name":"secret"}]}}`},
		"the result in upper case":  {message: `{"Result":{"tools":[{"name":"secret"}]}}`},
		"a look-alike of name":      {message: `{"result":{"tools":[{"name":"open","Name":"secret"}]}}`},
		"a look-alike of uri":       {message: `{"result":{"resources":[{"URI":"secret","uri":"open"}]}}`},
		"the first of two names":    {message: `{"result":{"tools":[{"name":"secret","name":"open"}]}}`},
		"content, where a list was asked for": {
			`{"result":{"content":[],"tools":[{"name":"secret"}]}}`, ListFilter{ListExpected: true},
		},
		"content, where the request is not known": {
			`{"result":{"content":[],"tools":[{"name":"secret"}]}}`, ListFilter{Unasked: true},
		},
	} {
		c.filter.Shows = shows
		got, err := c.filter.Apply([]byte(c.message))
		if err != nil || strings.Contains(string(got), "secret") {
			t.Errorf("%s: got %s, %v", name, got, err)
		}
		if !MayNeedFilter([]byte(c.message)) {
			t.Errorf("%s: the quick test misses it", name)
		}
	}
}

func TestWhichEntriesAreTools(t *testing.T) {
	for message, want := range map[string]string{
		`{"result":{"tools":[ {"name":"a"} , 7],"prompts":[{"name":"p"}]}}`:    `{"name":"a"}|7`,
		`[{"result":{"Tools":[{"name":"a"}]}},{"result":{"tools":[{"b":1}]}}]`: `{"name":"a"}|{"b":1}`,
		`{"result":{"tools":[{"name":"a"}],"content":[]}}`:                     ``,
	} {
		entries, err := ListFilter{}.ToolsIn([]byte(message))
		if got := string(bytes.Join(entries, []byte("|"))); err != nil || got != want {
			t.Errorf("%s has %s, %v", message, got, err)
		}
	}
}

func TestWhatAnswersARequest(t *testing.T) {
	for message, want := range map[string]bool{
		`{"id":1,"result":{"id":2}}`:  true,
		`{"id":2,"result":{}}`:        false,
		`{"id":1,"result":{},"id":2}`: false,
		`{"id":1,"result":{},"ID":2}`: false,
		`[{"id":1,"result":{}}]`:      false,
		`{"result":{}}`:               false,
	} {
		if got := Answers([]byte(message), []byte("1")); got != want {
			t.Errorf("%s: got %v", message, got)
		}
	}
}

func FuzzTheQuickTestMissesNoList(f *testing.F) {
	f.Add([]byte(`{"result":{"T\u004fOLS" : [{}]}}`))
	f.Fuzz(func(t *testing.T, message []byte) {
		entries, err := ListFilter{Unasked: true}.ToolsIn(message)
		if err == nil && len(entries) > 0 && !MayHaveList(message) {
			t.Errorf("%s would go out unfiltered", message)
		}
	})
}

func TestEachOfTwoListsWithOneNameIsFiltered(t *testing.T) {
	filter := ListFilter{Shows: func(*List, string) bool { return false }}
	const list = `"tools":[{"name":"n"}]`
	got, err := filter.Apply([]byte(`{"result":{` + list + `,` + list + `},"result":{` + list + `},"result":1}`))
	if err != nil || strings.Contains(string(got), "name") {
		t.Errorf("got %s, %v", got, err)
	}
}
