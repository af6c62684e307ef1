package mcpwire

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
)

func initializeWith(params string) []byte {
	return fmt.Appendf(nil, `{"jsonrpc":"2.0","id":1,"method":"initialize","params":%s}`, params)
}

func TestAHandshakeKeepsWhatAServerGoesBy(t *testing.T) {
	long := strings.Repeat("x", maxCapabilitiesSize)
	const nobody = `"clientInfo":{"name":"","version":""}`
	for name, c := range map[string]struct{ params, want string }{
		"the usual": {
			`{"protocolVersion":"2025-06-18","capabilities":{"roots":{}},` +
				`"clientInfo":{"name":"a","version":"1","icons":[]}}`,
			`{"protocolVersion":"2025-06-18","capabilities":{"roots":{}},"clientInfo":{"name":"a","version":"1"}}`,
		},
		"an unknown revision": {
			`{"protocolVersion":"2099-01-01"}`,
			`{"protocolVersion":"2025-11-25","capabilities":{},` + nobody + `}`,
		},
		"large extras": {
			`{"capabilities":{"experimental":{"a":"` + long + `"},"sampling":{}}}`,
			`{"protocolVersion":"2025-11-25","capabilities":{"sampling":{}},` + nobody + `}`,
		},
		"large capabilities": {
			`{"capabilities":{"sampling":{"a":"` + long + `"}}}`,
			`{"protocolVersion":"2025-11-25","capabilities":{},` + nobody + `}`,
		},
	} {
		if got := string(HandshakeOf(initializeWith(c.params)).Request([]byte("1")).Params); got != c.want {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
	}
}

func TestUndeclaredLists(t *testing.T) {
	for capabilities, want := range map[string][]string{
		`{"prompts":{},"resources":{}}`: nil,
		`{"resources":{}}`:              {MethodListPrompts},
		`{"prompts":{},"tools":{}}`:     {MethodListResources, MethodListResourceTemplates},
	} {
		if got := UndeclaredLists([]byte(`{"capabilities":` + capabilities + `}`)); !slices.Equal(got, want) {
			t.Errorf("%s: got %v, want %v", capabilities, got, want)
		}
	}
}

func TestASubscriptionIsToldOnlyWhatItAskedFor(t *testing.T) {
	request := `{"params":{"notifications":{"promptsListChanged":true,"toolsListChanged":false}}}`
	s := SubscriptionOf([]byte("7"), []byte(request))
	var got []string
	for _, m := range slices.Concat([]Message{s.Acknowledgement()}, s.Changes(), []Message{s.End()}) {
		got = append(got, m.Method+string(m.Params)+string(m.Result))
	}
	const meta = `{"_meta":{"io.modelcontextprotocol/subscriptionId":7}`
	want := []string{
		"notifications/subscriptions/acknowledged" + meta + `,"notifications":{"promptsListChanged":true}}`,
		"notifications/prompts/list_changed" + meta + "}",
		meta + `,"resultType":"complete"}`,
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

// FuzzHandshake checks that whatever Read passes gives a small request that Read passes too.
func FuzzHandshake(f *testing.F) {
	f.Add(`{"protocolVersion":"2025-03-26","capabilities":{"elicitation":{"url":{}}},"clientInfo":{"name":"<é>"}}`)
	f.Add(`{"capabilities":[],"clientInfo":7}`)
	f.Fuzz(func(t *testing.T, params string) {
		request := initializeWith(params)
		if _, err := Read(request); err != nil {
			return
		}
		again := HandshakeOf(request).Request([]byte("1")).Bytes()
		if _, err := Read(again); err != nil || !json.Valid(again) || len(again) > 4<<10 {
			t.Errorf("%s gives %s: %v", request, again, err)
		}
	})
}
