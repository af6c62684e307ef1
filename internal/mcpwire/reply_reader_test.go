package mcpwire

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"time"
)

// transcript returns a line for each message and error of a reply, but for io.EOF.
func transcript(r *ReplyReader) (lines []string) {
	for {
		m, err := r.Next()
		if errors.Is(err, io.EOF) {
			return lines
		}
		var text []byte
		if err == nil {
			text, err = io.ReadAll(m)
		}
		if err == nil {
			lines = append(lines, m.Event+" "+string(text))
			continue
		}
		lines = append(lines, err.Error())
		if !errors.Is(err, ErrNotJSON) {
			return lines
		}
	}
}

var (
	longText  = strings.Repeat("x", 2*MaxStart)
	notJSON   = ErrNotJSON.Error()
	endsEarly = io.ErrUnexpectedEOF.Error()
)

var replyCases = map[string]struct {
	isStream bool
	in       string
	want     []string
}{
	"no body":            {false, " \n", nil},
	"a body":             {false, "\n{\r\n\"a\":\"}\\\"\"}\n", []string{`message {  "a":"}\""}`}},
	"a batch":            {false, `[{"a":[1]} , {}]`, []string{`message {"a":[1]}`, `message {}`}},
	"a second value":     {false, `{}{"a":1}`, []string{`message {}`}},
	"text":               {false, "not\nfound\n", []string{`message not found`}},
	"a body that is cut": {false, `{"a":1`, []string{endsEarly}},
	"a cut batch":        {false, `[{},`, []string{`message {}`, endsEarly}},
	"a long body":        {false, `{"a":"` + longText + `"}`, []string{`message {"a":"` + longText + `"}`}},
	"a long one is cut":  {false, `{"a":"` + longText, []string{endsEarly}},

	"each line end":      {true, "data:{}\r\rdata:{}\r\n\r\ndata:{}\n\n", slices.Repeat([]string{"message {}"}, 3)},
	"several lines":      {true, "data:{\r\n: x\r\ndata:\"a\":1}\r\n\r\n", []string{`message { "a":1}`}},
	"no last empty line": {true, "data: {}", []string{"message {}"}},
	"no data":            {true, ":data:{}\n\nid:1\ndata:\n\ndata\n\nevent:a\n\ndata:{}\n\n", []string{"message {}"}},
	"a byte-order mark":  {true, byteOrderMark + "data: {}\n\n", []string{"message {}"}},
	"an endpoint":        {true, "event: endpoint\ndata: /a\n\ndata: {}\n\n", []string{"endpoint /a", "message {}"}},
	"a name after text":  {true, "data: /a\nevent: endpoint\n\n", []string{"endpoint /a"}},
	"a batch in events":  {true, "data: [{},\ndata: {}]\n\n", []string{"message {}", "message {}"}},
	"a bad batch":        {true, "data: [1,{\"a\":1}]\n\ndata: {}\n\n", []string{notJSON, "message {}"}},
	"an event is cut":    {true, "data: {\"a\n\ndata: {}\n\n", []string{notJSON, "message {}"}},
	"a long one is bad":  {true, `data: {"` + longText + "\n\ndata: {}\n\n", []string{notJSON, "message {}"}},
	"a stream is cut":    {true, "data: {\n", []string{endsEarly}},
	"a long comment":     {true, ":" + longText + "data: {\"a\":1}\ndata: {}\n\n", []string{"message {}"}},
}

func TestTheMessagesInAReply(t *testing.T) {
	for name, c := range replyCases {
		for _, size := range []int{1, 3, maxReplyBuffer} {
			got := transcript(NewReplyReader(inPieces{strings.NewReader(c.in), size}, c.isStream))
			if !slices.Equal(got, c.want) {
				t.Errorf("%s, in pieces of %d: got %.80q, want %.80q", name, size, got, c.want)
			}
		}
	}
}

func TestWhatTheStartOfAMessageTells(t *testing.T) {
	cutInID := `{"a":"` + longText[:MaxStart-len(`{"a":"","id":1`)] + `","id":12}`
	for in, want := range map[string]string{
		`{"id":1,"result":{"method":"a","id":2}}`:   `"" 1 response:true whole:true`,
		`{"error":{},"id":null}`:                    `"" null response:true whole:true`,
		`{"\u006dethod":"a","id":"b","result":1}`:   `"a" "b" response:false whole:true`,
		`{"result":"` + longText + `","id":1}`:      `""  response:true whole:false`,
		`{"id":1,"params":"` + longText + `"}`:      `"" 1 response:false whole:false`,
		`{"method":"a","params":"` + longText + `"`: `"a"  response:false whole:false`,
		`{"id":1,"result":{},"Method":"a"}`:         `""  response:false whole:true`,
		cutInID:                                     `""  response:false whole:false`,
	} {
		m, err := NewReplyReader(strings.NewReader(in), false).Next()
		if err != nil {
			t.Fatal(err)
		}
		got := fmt.Sprintf("%q %s response:%t whole:%t", m.Method, m.ID, m.IsResponse, m.IsWhole)
		if got != want {
			t.Errorf("%.50s: got %s, want %s", in, got, want)
		}
	}
}

func TestOnlyAWholeEventGivesItsID(t *testing.T) {
	for in, want := range map[string]string{
		"retry: 20\nid: a\ndata:\n\n":                 "a",
		"retry: 20\nid: a\ndata: {}":                  "a",
		"retry: 20\ndata: {}\nid: a\n\ndata: {}\n\n":  "a",
		"retry: 20\nid: a\n\nid: b\ndata: {":          "a",
		"retry: 20\nid: a\n\nid: b\x00\nretry: x\n\n": "a",
		"retry: 20\nid: a\n\nid\n\n":                  "",
		"retry: 20\nid: " + longText + "\n\n":         "",
	} {
		r := NewReplyReader(strings.NewReader(in), true)
		transcript(r)
		if r.LastID != want || r.Retry != 20*time.Millisecond {
			t.Errorf("%.50q: got %.50q and %v", in, r.LastID, r.Retry)
		}
	}
}

// readFunc is an io.Reader.
type readFunc func([]byte) (int, error)

func (f readFunc) Read(p []byte) (int, error) { return f(p) }

func TestAReplyReaderWaitsOnlyBetweenMessagesAndWithASmallBuffer(t *testing.T) {
	waitedWith := 0
	quiet := readFunc(func(p []byte) (int, error) {
		waitedWith = len(p)
		return 0, io.EOF
	})
	long := `data: {"a":"` + longText + `"}`
	r := NewReplyReader(io.MultiReader(strings.NewReader(long+"\n\n"+long), quiet), true)
	skipped, _ := r.Next()
	last, _ := r.Next()
	if _, err := io.ReadAll(skipped); err == nil {
		t.Error("a message that was skipped has ended as if it were whole")
	}
	if _, err := io.ReadAll(last); err != nil || waitedWith != 0 {
		t.Errorf("the reader has waited for more than the message, or failed: %v", err)
	}
	if _, err := r.Next(); !errors.Is(err, io.EOF) || waitedWith != minReplyBuffer {
		t.Errorf("got %v, with a buffer of %d bytes", err, waitedWith)
	}
}

func FuzzAReplyReadsAlikeInAnyPieces(f *testing.F) {
	for _, c := range replyCases {
		f.Add([]byte(c.in[:min(len(c.in), 200)]), c.isStream, uint8(0))
	}
	f.Fuzz(func(t *testing.T, in []byte, isStream bool, size uint8) {
		want := transcript(NewReplyReader(bytes.NewReader(in), isStream))
		got := transcript(NewReplyReader(inPieces{bytes.NewReader(in), int(size) + 1}, isStream))
		if !slices.Equal(got, want) || strings.ContainsAny(strings.Join(got, ""), "\r\n") {
			t.Errorf("got %q, want %q", got, want)
		}
	})
}
