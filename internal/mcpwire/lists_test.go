package mcpwire

import (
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

func TestEachOfTwoListsWithOneNameIsFiltered(t *testing.T) {
	filter := ListFilter{Shows: func(*List, string) bool { return false }}
	const list = `"tools":[{"name":"n"}]`
	got, err := filter.Apply([]byte(`{"result":{` + list + `,` + list + `},"result":{` + list + `},"result":1}`))
	if err != nil || strings.Contains(string(got), "name") {
		t.Errorf("got %s, %v", got, err)
	}
}
