package mcpwire

import (
	"testing"
)

func TestWithMember(t *testing.T) {
	for _, c := range []struct{ object, want string }{
		{``, `{"a":{"b":1}}`},
		{` { } `, `{"a":{"b":1} } `},
		{`{"x":2}`, `{"a":{"b":1},"x":2}`},
		{`{"a":null}`, `{"a":{"b":1}}`},
		{`{"a":[]}`, `{"a":{"b":1}}`},
		{`{"x":2,"a":{"c":3}}`, `{"x":2,"a":{"b":1,"c":3}}`},
		{`{"\u0061":{"b":[0]}}`, `{"\u0061":{"b":1}}`},
	} {
		if got := WithMember([]byte(c.object), []byte("1"), "a", "b"); string(got) != c.want {
			t.Errorf("%s becomes %s, want %s", c.object, got, c.want)
		}
	}
}

func TestOnlyAppsCrossTheDivide(t *testing.T) {
	const apps = `"io.modelcontextprotocol/ui":{"mimeTypes":["text/html"]}`
	for _, c := range []struct{ revision, declared, wantRevision, want string }{
		{Modern, `{"elicitation":{},"sampling":{},"roots":{}}`, LastWithSessions, `{}`},
		{"2025-03-26", `{"tasks":{}}`, Modern, `{}`},
		{Modern, `{"extensions":{"io.modelcontextprotocol/tasks":{},` + apps + `}}`,
			LastWithSessions, `{"extensions":{` + apps + `}}`},
	} {
		got := Handshake{Revision: c.revision, Capabilities: []byte(c.declared)}.Across()
		if got.Revision != c.wantRevision || string(got.Capabilities) != c.want {
			t.Errorf("%s with %s becomes %s with %s", c.revision, c.declared, got.Revision, got.Capabilities)
		}
	}
}

func TestModernMetaReplacesWhatAClientHasWritten(t *testing.T) {
	const request = `{"params":{"_meta":{"progressToken":1,"IO.modelcontextprotocol/clientCapabilities":{"roots":{}}}}}`
	h := Handshake{Revision: Modern, Capabilities: []byte("{}"), Client: implementation{Name: "c", Version: "2"}}
	modern, err := WithModernMeta([]byte(request), h, "info")
	if err != nil {
		t.Fatal(err)
	}
	if got := encode(ModernHandshakeOf(modern)); string(got) != string(encode(h)) {
		t.Errorf("%s says %s", modern, got)
	}
	if StringMember(modern, "params", "_meta", MetaLogLevel) != "info" || len(Lookalikes(modern)) > 0 {
		t.Errorf("the request is %s", modern)
	}
	older, err := WithoutModernMeta(modern)
	if want := `{"params":{"_meta":{"progressToken":1}}}`; string(older) != want {
		t.Errorf("got %s, %v; want %s", older, err, want)
	}
}
