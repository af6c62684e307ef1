package mcpwire

import (
	"bytes"
	"encoding/json"
	"reflect"
	"strings"
	"testing"

	"github.com/go-json-experiment/json/jsontext"
)

func TestCanonicalEquatesOnlyWhatEveryServerReadsAlike(t *testing.T) {
	for _, c := range []struct {
		a, b string
		same bool
	}{
		{`{"a":1,"b":{"x":1,"y":2}}`, "{ \"b\": {\"y\":2, \"x\":1},\n\"a\": 1 }", true},
		{`{"a":"/é"}`, `{"\u0061":"\/\u00e9"}`, true},
		{`[9007199254740993]`, `[9007199254740992]`, false},
		{`[0.10000000000000000001]`, `[0.1]`, false},
		{`[1]`, `[1.0]`, false},
		{`[0]`, `[-0]`, false},
		{`[1,2]`, `[2,1]`, false},
		{`["\u00e9"]`, `["e\u0301"]`, false},
		{`{"a":null}`, `{}`, false},
		{`[{"path":1,"Path":2}]`, `[{"Path":2,"path":1}]`, false},
		{`{"o":{"p":1},"o.p":2}`, `{"o.p":2,"o":{"p":1}}`, false},
	} {
		a, errA := Canonical([]byte(c.a))
		b, errB := Canonical([]byte(c.b))
		if errA != nil || errB != nil || bytes.Equal(a, b) != c.same {
			t.Errorf("%s and %s became %s and %s (%v, %v)", c.a, c.b, a, b, errA, errB)
		}
	}
}

func TestOtherParams(t *testing.T) {
	for params, want := range map[string][2]string{
		`"_meta":{"a":1},"arguments":{"task":1}`:   {"", ""},
		`"requestState":"","inputResponses":null`:  {"", ""},
		`"task":{},"requestState":"s"`:             {`{"task":{}}`, `{"task":{},"requestState":"s"}`},
		`"InputResponses":{"a":1},"_Meta":{"a":1}`: {`{"InputResponses":{"a":1},"_Meta":{"a":1}}`, "the same"},
	} {
		if want[1] == "the same" {
			want[1] = want[0]
		}
		body := []byte(`{"params":{"name":"x",` + params + `}}`)
		if got := [2]string{string(OtherParams(body, false)), string(OtherParams(body, true))}; got != want {
			t.Errorf("%s: got %q", params, got)
		}
	}
}

func TestIndentDoesNotMultiplyADeepValue(t *testing.T) {
	deep := strings.Repeat("[", 100) + strings.Repeat("1,", 1000) + "1" + strings.Repeat("]", 100)
	if got, err := Indent([]byte(deep)); err != nil || string(got) != deep {
		t.Errorf("%d bytes became %d (%v)", len(deep), len(got), err)
	}
}

func FuzzFormattingKeepsAValue(f *testing.F) {
	f.Add([]byte(`{"b":[1.0,1e400,9007199254740993],"a":{"\u0041":"\ud83d\ude00\n","a":null}}`))
	f.Fuzz(func(t *testing.T, value []byte) {
		decode := func(text []byte) (v any, err error) {
			decoder := json.NewDecoder(bytes.NewReader(text))
			decoder.UseNumber()
			err = decoder.Decode(&v)
			return v, err
		}
		want, err := decode(value)
		if err != nil || !jsontext.Value(value).IsValid() {
			return
		}
		for _, write := range []func([]byte) ([]byte, error){Compact, Canonical, Indent} {
			written, writeErr := write(value)
			got, err := decode(written)
			if writeErr != nil || err != nil || !reflect.DeepEqual(got, want) {
				t.Fatalf("%s became %s (%v, %v)", value, written, writeErr, err)
			}
		}
	})
}
