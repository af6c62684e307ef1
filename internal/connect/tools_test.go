package connect

import "testing"

func TestAPageMayHaveNoTools(t *testing.T) {
	const refused = -1
	for result, want := range map[string]int{
		`{"tools":[{},{}]}`:  2,
		`{"tools":[]}`:       0,
		`{"tools":null}`:     0,
		`{"nextCursor":"2"}`: 0,
		`{"tools":{}}`:       refused,
		`[]`:                 refused,
	} {
		tools, err := toolsIn([]byte(result))
		got := len(tools)
		if err != nil {
			got = refused
		}
		if got != want {
			t.Errorf("%s: got %d tools, want %d", result, got, want)
		}
	}
}
