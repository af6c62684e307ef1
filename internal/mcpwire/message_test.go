package mcpwire

import (
	"encoding/json"
	"testing"
)

func TestWhatCountsAsAMessage(t *testing.T) {
	const passes = 0
	for raw, want := range map[string]int{
		`{"jsonrpc":"2.0","id":1,"method":"ping"}`:                         passes,
		`{"jsonrpc":"2.0","id":null,"error":{}}`:                           passes,
		"{\"jsonrpc\":\"2.0\",\"method\":\"a\",\"x\":\"\xff\",\"x\":1}":    passes,
		` [{"jsonrpc":"2.0","method":"a"},{"jsonrpc":"2.0","result":{}}] `: passes,
		`{"jsonrpc":"1.0","id":1,"method":"ping"}`:                         CodeInvalidRequest,
		`{"jsonrpc":"2.0","id":1}`:                                         CodeInvalidRequest,
		`{"jsonrpc":"2.0","id":null,"method":"ping"}`:                      CodeInvalidRequest,
		`{"jsonrpc":"2.0","id":1,"method":5,"result":{}}`:                  CodeInvalidRequest,
		`[{"jsonrpc":"2.0","method":"a"},5]`:                               CodeInvalidRequest,
		`[]`:                                                               CodeInvalidRequest,
		`null`:                                                             CodeInvalidRequest,
		`{"jsonrpc":"2.0","method":"a"} {}`:                                CodeParse,
		`[{"jsonrpc":"2.0","method":"a"}] {}`:                              CodeParse,
		`{"jsonrpc":"2.0","method":"a"]`:                                   CodeParse,
		``:                                                                 CodeParse,
	} {
		got := passes
		if _, err := ParseAll([]byte(raw)); err != nil {
			got = err.Code
		}
		if got != want {
			t.Errorf("%s: got %d, want %d", raw, got, want)
		}
	}
}

func TestAMessageIsWrittenWithItsMembersAsTheyWere(t *testing.T) {
	const raw = `{"jsonrpc":"2.0","id":12345678901234567890,"method":"a\"b","params":{ "x":1e400 }}`
	parsed, err := Parse([]byte(raw))
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		m    Message
		want string
	}{
		{parsed, raw},
		{Response(nil, []byte("{}")), `{"jsonrpc":"2.0","id":null,"result":{}}`},
		{
			Errorf(CodeInternal, "no").For(Quote("a")),
			`{"jsonrpc":"2.0","id":"a","error":{"code":-32603,"message":"no"}}`,
		},
		{Cancellation([]byte("7")), `{"jsonrpc":"2.0","method":"notifications/cancelled","params":{"requestId":7}}`},
	} {
		if got := c.m.Bytes(); string(got) != c.want || !json.Valid(got) {
			t.Errorf("got %s, want %s", got, c.want)
		}
	}
}

func TestWhichIDsAreTheSame(t *testing.T) {
	for _, c := range []struct {
		a, b string
		same bool
	}{
		{`1`, `1`, true},
		{`100`, `1e2`, true},
		{`"a"`, `"\u0061"`, true},
		{`9007199254740993`, `9007199254740993`, true},
		{`9007199254740992`, `9007199254740993`, false},
		{`1`, `"1"`, false},
		{`1`, `2`, false},
		{`""`, `null`, false},
		{``, ``, false},
	} {
		if SameID([]byte(c.a), []byte(c.b)) != c.same {
			t.Errorf("%s and %s: want %v", c.a, c.b, c.same)
		}
	}
}
