package mcpwire

import (
	"reflect"
	"testing"
)

func TestWhichDefinitionsAreTheSame(t *testing.T) {
	for name, c := range map[string]struct {
		a, b string
		same bool
	}{
		"order and white space":    {`{"name":"a","s":{"x":1,"y":2}}`, `{ "s": {"y":2, "x":1}, "name": "a" }`, true},
		"escapes":                  {`{"name":"<é/"}`, `{"n\u0061me":"\u003c\u00e9\/"}`, true},
		"space around a repeat":    {`{"d":"a","d":"b"}`, `{ "d":"a", "d":"b" }`, true},
		"a member of no standard":  {`{"name":"a"}`, `{"name":"a","x":null}`, false},
		"the order in an array":    {`{"enum":[1,2]}`, `{"enum":[2,1]}`, false},
		"an invisible character":   {`{"d":"ab"}`, `{"d":"a\u200bb"}`, false},
		"numbers that round alike": {`{"n":9007199254740993}`, `{"n":9007199254740992}`, false},
		"the order of a repeat":    {`{"d":"a","d":"b"}`, `{"d":"b","d":"a"}`, false},
		"a repeat that is added":   {`{"d":"b"}`, `{"d":"a","d":"b"}`, false},
		"bytes that are not UTF-8": {"{\"d\":\"\xfe\"}", "{\"d\":\"\xff\"}", false},
		"lone surrogates":          {`{"d":"\ud800"}`, `{"d":"\ud801"}`, false},
	} {
		a, b := []byte(c.a), []byte(c.b)
		if same := DefinitionDigest(a) == DefinitionDigest(b); same != c.same {
			t.Errorf("%s: the same is %v", name, same)
		}
		if looksSame := IndentDefinition(a) == IndentDefinition(b); looksSame != c.same {
			t.Errorf("%s: shown as %s and %s", name, IndentDefinition(a), IndentDefinition(b))
		}
	}
}

func TestOnlyTheIDIsLeftOutOfTheHash(t *testing.T) {
	for name, c := range map[string]struct {
		a, b string
		same bool
	}{
		"id first":         {`{"id":1,"result":{}}`, `{"id":"two","result":{}}`, true},
		"id second":        {`{"jsonrpc":"2.0", "id": 1,"result":{}}`, `{"jsonrpc":"2.0", "id": 22,"result":{}}`, true},
		"id last":          {`{"result":{},"jsonrpc":"2.0","id":1}`, `{"result":{},"jsonrpc":"2.0","id":22}`, true},
		"id after result":  {`{"result":{}, "id":1,"jsonrpc":"2.0"} `, `{"result":{}, "id":2,"jsonrpc":"2.0"} `, true},
		"another result":   {`{"id":1,"result":{"a":1}}`, `{"id":1,"result":{"a":2}}`, false},
		"a second result":  {`{"result":1,"id":1,"result":2}`, `{"result":1,"id":1,"result":3}`, false},
		"an id in a tool":  {`{"result":{"tools":[{"a":0,"id":1}]}}`, `{"result":{"tools":[{"a":0,"id":2}]}}`, false},
		"an id in a name":  {`{"result":1,"a\"id":1}`, `{"result":1,"a\"id":2}`, false},
		"an id with depth": {`{"id":{"a":1},"result":{}}`, `{"id":{"a":2},"result":{}}`, false},
	} {
		if same := HashWithoutID([]byte(c.a)) == HashWithoutID([]byte(c.b)); same != c.same {
			t.Errorf("%s: the same is %v", name, same)
		}
	}
}

func FuzzResponsesWithOneHashHaveTheSameTools(f *testing.F) {
	f.Add(`{"id":`, `1`, `"x"`, `,"result":{"tools":[{"name":"a"}]}}`)
	f.Add(`{"result":{"tools":[{"name":"a","id":`, `1`, `2`, `}]}}`)
	f.Add(`{"result":{"tools":[]},"id":`, `1`, `1,"result":{"tools":[{}]},"id":1`, `}`)
	f.Fuzz(func(t *testing.T, before, one, other, after string) {
		a, b := []byte(before+one+after), []byte(before+other+after)
		toolsOfA, errOfA := ListFilter{}.ToolsIn(a)
		toolsOfB, errOfB := ListFilter{}.ToolsIn(b)
		isSame := (errOfA == nil) == (errOfB == nil) && (errOfA != nil || reflect.DeepEqual(toolsOfA, toolsOfB))
		if HashWithoutID(a) == HashWithoutID(b) && !isSame {
			t.Errorf("%s passes for %s", a, b)
		}
	})
}
