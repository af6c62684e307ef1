package mask

import (
	"bytes"
	"errors"
	"io"
	"strings"
	"testing"
	"testing/iotest"
)

func readAll(t *testing.T, r io.Reader) string {
	t.Helper()
	all, err := io.ReadAll(r)
	if err != nil {
		t.Fatal(err)
	}
	return string(all)
}

func TestJSON(t *testing.T) {
	const key = "sk/a+b=c"
	for _, test := range []struct{ name, secret, text, want string }{
		{"as it is", key, `{"a":"no sk/a+b=c!"}`, `{"a":"no [hidden]!"}`},
		{"twice", key, `"sk/a+b=csk/a+b=c"`, `"[hidden][hidden]"`},
		{"by PHP", key, `"sk\/a+b=c"`, `"[hidden]"`},
		{"by .NET and Gson", key, `"sk/a\u002Bb\u003dc"`, `"[hidden]"`},
		{"in JSON within a string", key, `"{\"k\":\"sk\\/a\\u002Bb=c\"}"`, `"{\"k\":\"[hidden]\"}"`},
		{"in a URL", key, `"?k=sk%2Fa%2bb%3Dc&x"`, `"?k=[hidden]&x"`},
		{"in a URL, by PHP", key, `"\/sk\/a%2Bb=c"`, `"\/[hidden]"`},
		{"a space in a query", "my key+1", `"my+key%2B1"`, `"[hidden]"`},
		{"a quote and a backslash", `ab"c\d`, `"ab\"c\\d"`, `"[hidden]"`},
		{"in an event", key, "data: {\"a\":\"sk/a+b=c\"}\n\n", "data: {\"a\":\"[hidden]\"}\n\n"},
		{"in prose", `12"3456`, `bad key 12"3456.`, `bad key [hidden].`},
		{"alone", key, key, Hidden},
		{"begins within an escape", "nabcdef", `"x\nabcdef"`, `"x[hidden]"`},
		{"ends within an escape", `abcdef\`, `"abcdef\n"`, `"[hidden]"`},
		{"too short", "the", `"the end"`, `"the end"`},
		{"a name with its quotes", `"nextCursor"`, `{"nextCursor":"a"}`, `{"nextCursor":"a"}`},
		{"syntax", `"tools":[`, `{"tools":[]}`, `{"tools":[]}`},
		{"from one string to the next", `abc","def`, `["abc","def"]`, `["abc","def"]`},
		{"an event's field", `data: {`, "data: {}\n\n", "data: {}\n\n"},
		{"a number", "123456", `[123456,"123456"]`, `[123456,"[hidden]"]`},
	} {
		t.Run(test.name, func(t *testing.T) {
			m := New(test.secret)
			if got := string(m.JSON([]byte(test.text))); got != test.want {
				t.Errorf("got %s, want %s", got, test.want)
			}
			// The spaces move the text across the point at which a reader first hands something on.
			for spaces := range 2*maxGrowth*len(test.secret) + 1 {
				indent := strings.Repeat(" ", spaces)
				source := iotest.OneByteReader(strings.NewReader(indent + test.text + indent))
				if got := readAll(t, m.JSONReader(source)); got != indent+test.want+indent {
					t.Fatalf("after %d spaces a stream has %s, want %s", spaces, strings.TrimSpace(got), test.want)
				}
			}
		})
	}
}

func TestTextHidesEveryMatch(t *testing.T) {
	m := New("123456", `"tools":[`, "", "345678")
	const text, want = `123456 {"tools":[]} 12345678`, `[hidden] {[hidden]]} [hidden]`
	if got := m.Text(text); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	if got := readAll(t, m.TextReader(strings.NewReader(text))); got != want {
		t.Errorf("a stream has %s, want %s", got, want)
	}
}

func TestReaderHandsOnAnEventBeforeItReadsMore(t *testing.T) {
	for _, end := range []string{"\n\n", "\r\n\r\n", "\r\r"} {
		event := `data: "secret"` + end
		source := strings.NewReader(event + "data: secret-")
		got := make([]byte, 100)
		n, err := New("secret-key").JSONReader(io.MultiReader(source, iotest.ErrReader(io.ErrClosedPipe))).Read(got)
		if err != nil || string(got[:n]) != event {
			t.Errorf("got %q and %v, want %q", got[:n], err, event)
		}
	}
}

func TestReaderDropsTheBeginningOfASecretWhenItsSourceFails(t *testing.T) {
	source := io.MultiReader(strings.NewReader("one\nsecret-ke"), iotest.ErrReader(io.ErrUnexpectedEOF))
	got, err := io.ReadAll(New("secret-key").JSONReader(source))
	if string(got) != "one\n" || !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("got %q and %v", got, err)
	}
}

func TestReaderHoldsLittleOfALongLine(t *testing.T) {
	line := bytes.Repeat([]byte("a"), 4<<20)
	for _, secret := range []string{"aaaaaa", "aaaaab", strings.Repeat("a", 8<<10) + "b"} {
		r := &reader{masker: New(secret), source: bytes.NewReader(line)}
		readAll(t, r)
		if most := 4 * (readSize + maxGrowth*len(secret)); cap(r.held) > most {
			t.Errorf("for a secret of %d bytes it held %d, want at most %d", len(secret), cap(r.held), most)
		}
	}
}
