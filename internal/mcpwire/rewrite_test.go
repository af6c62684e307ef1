package mcpwire

import (
	"bytes"
	"errors"
	"io"
	"runtime"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/go-json-experiment/json/jsontext"
)

func inList(value []byte) ([]byte, error) { return Array([][]byte{value}), nil }

var testRewrites = []Rewrite{
	ReplaceAt(Path{"id"}, inList),
	ReplaceAt(Path{"r", "uri"}, inList),
	ReplaceAt(Path{"any", AnyMember, "uri"}, inList),
	RemoveAt(Path{"r", "gone"}),
	AddAt(Path{"r", "new"}, []byte("1")),
	RemoveAt(Path{"s", "forced"}),
	AddAt(Path{"s", "forced"}, []byte("2")),
}

var rewriteCases = map[string]struct {
	in, want string
	err      error
}{
	"a number":                {in: `{"id":-1.5e3}`, want: `{"id":[-1.5e3]}`},
	"a string":                {in: `{"x":"\"id\":\\","id":"a\"b"}`, want: `{"x":"\"id\":\\","id":["a\"b"]}`},
	"an escaped name":         {in: `{"\u0069d":0}`, want: `{"\u0069d":[0]}`},
	"another letter case":     {in: `{"ID":1,"R":{"GONE":1,"NEW":0}}`, want: `{"ID":[1],"R":{"NEW":0,"new":1}}`},
	"two with one name":       {in: `{"id":1,"id":2}`, want: `{"id":[1],"id":[2]}`},
	"other values":            {in: `{"id":null,"id":{"id":1}}`, want: `{"id":null,"id":{"id":1}}`},
	"the name elsewhere":      {in: `{"x":{"id":1},"uri":"a"}`, want: `{"x":{"id":1},"uri":"a"}`},
	"a list at the end":       {in: `{"id":[1,true,"a"]}`, want: `{"id":[[1],true,["a"]]}`},
	"lists on the way":        {in: `[{"r":[[{"uri":1}],2]}]`, want: `[{"r":[[{"uri":[1],"new":1}],2]}]`},
	"any member":              {in: `{"any":{"a":{"uri":1},"uri":2}}`, want: `{"any":{"a":{"uri":[1]},"uri":2}}`},
	"white space":             {in: " {\r\n\"a b\" :\t[ 1 , { } ] } ", want: `{"a b":[1,{}]}`},
	"the first is removed":    {in: `{"r":{"gone":{"a":[1,2],"b":3},"new":0}}`, want: `{"r":{"new":0}}`},
	"the last is removed":     {in: `{"r":{"new":0,"gone":"x"},"a":1}`, want: `{"r":{"new":0},"a":1}`},
	"added to an empty one":   {in: `{"r":{}}`, want: `{"r":{"new":1}}`},
	"null is not lacking":     {in: `{"r":{"new":null}}`, want: `{"r":{"new":null}}`},
	"removed, and then added": {in: `{"s":{"forced":1,"a":1}}`, want: `{"s":{"a":1,"forced":2}}`},
	"a bare number":           {in: `12`, want: `12`},

	"nothing":            {err: io.ErrUnexpectedEOF},
	"cut in a string":    {in: `{"a":"b\"`, err: io.ErrUnexpectedEOF},
	"cut in a number":    {in: `{"id":1`, err: io.ErrUnexpectedEOF},
	"text":               {in: `<html>`, err: ErrNotJSON},
	"a second message":   {in: `{}{}`, err: ErrNotJSON},
	"a last comma":       {in: `{"a":[1,]}`, err: ErrNotJSON},
	"no comma":           {in: `{"a":1 2}`, err: ErrNotJSON},
	"no value":           {in: `{"a"}`, err: ErrNotJSON},
	"the wrong bracket":  {in: `{"a":[}}`, err: ErrNotJSON},
	"a misspelt word":    {in: `{"a":nul}`, err: ErrNotJSON},
	"a tab in a string":  {in: "[\"\t\"]", err: ErrNotJSON},
	"an unknown escape":  {in: `["\x"]`, err: ErrNotJSON},
	"a short escape":     {in: `["\u123"]`, err: ErrNotJSON},
	"a leading zero":     {in: `{"a":01}`, err: ErrNotJSON},
	"bad where removed":  {in: `{"r":{"gone":[,]}}`, err: ErrNotJSON},
	"nested too deeply":  {in: strings.Repeat("[", maxNesting+1), err: ErrNotJSON},
	"a value that's big": {in: `{"id":"` + strings.Repeat("x", MaxRewrittenValue) + `"}`, err: ErrValueTooLong},
}

func TestRewrites(t *testing.T) {
	for name, c := range rewriteCases {
		got, err := RewriteMessage([]byte(c.in), testRewrites...)
		if string(got) != c.want || !errors.Is(err, c.err) {
			t.Errorf("%s: got %s, %v; want %s, %v", name, got, err, c.want, c.err)
		}
		got, err = io.ReadAll(NewRewriter(iotest.OneByteReader(strings.NewReader(c.in)), testRewrites...))
		if !errors.Is(err, c.err) || (err == nil && string(got) != c.want) {
			t.Errorf("%s, byte by byte: got %s, %v; want %s, %v", name, got, err, c.want, c.err)
		}
		if err != nil && jsontext.Value(got).IsValid(lenient...) {
			t.Errorf("%s: the whole message %s came before the error", name, got)
		}
	}
}

func TestARewriterPassesErrorsOn(t *testing.T) {
	failure := errors.New("failure")
	refuse := ReplaceAt(PathID, func([]byte) ([]byte, error) { return nil, failure })
	for _, r := range []io.Reader{
		NewRewriter(strings.NewReader(`{"id":1}`), refuse),
		NewRewriter(io.MultiReader(strings.NewReader(`{}`), iotest.ErrReader(failure))),
	} {
		if _, err := io.ReadAll(r); !errors.Is(err, failure) {
			t.Errorf("got %v", err)
		}
	}
}

// inPieces reads at most size bytes at a time.
type inPieces struct {
	io.Reader
	size int
}

func (r inPieces) Read(p []byte) (int, error) { return r.Reader.Read(p[:min(len(p), r.size)]) }

// rewriteWhole applies testRewrites to valid JSON at path, with a parser.
func rewriteWhole(value []byte, path Path) []byte {
	matches := func(wanted, name string) bool { return wanted == AnyMember || strings.EqualFold(wanted, name) }
	at := func(path Path) (found []Rewrite) {
		for _, rewrite := range testRewrites {
			if slices.EqualFunc(rewrite.path, path, matches) {
				found = append(found, rewrite)
			}
		}
		return found
	}
	switch {
	case IsArray(value):
		list, _ := EditList(value, func(item []byte) ([]byte, error) { return rewriteWhole(item, path), nil })
		return list
	case !IsObject(value):
		if found := at(path); len(found) > 0 && found[0].replace != nil && (IsString(value) || isNumber(value)) {
			value, _ = found[0].replace(value)
		}
		return value
	}

	var members [][]byte
	var names []string
	s := newScanner(value)
	_ = s.eachElement(jsontext.KindBeginObject, errNotObject, func() error {
		name, _ := s.value()
		member, err := s.value()
		inner := slices.Concat(path, Path{Unquote(name)})
		if !slices.ContainsFunc(at(inner), func(r Rewrite) bool { return r.removes }) {
			names = append(names, Unquote(name))
			members = append(members, slices.Concat(name, []byte(":"), rewriteWhole(member, inner)))
		}
		return err
	})
	for _, rewrite := range testRewrites {
		last := len(rewrite.path) - 1
		isHere := slices.EqualFunc(rewrite.path[:last], path, matches)
		if rewrite.added != nil && isHere && !slices.Contains(names, rewrite.path[last]) {
			members = append(members, slices.Concat(Quote(rewrite.path[last]), []byte(":"), rewrite.added))
		}
	}
	return slices.Concat([]byte("{"), bytes.Join(members, []byte(",")), []byte("}"))
}

func FuzzARewriterAgreesWithAParser(f *testing.F) {
	const maxInput = 200
	for _, c := range rewriteCases {
		f.Add([]byte(c.in[:min(len(c.in), maxInput)]))
	}
	f.Fuzz(func(t *testing.T, in []byte) {
		if len(in) > maxInput {
			t.Skip()
		}
		want, wantErr := RewriteMessage(in, testRewrites...)
		isValid := jsontext.Value(in).IsValid(lenient...)
		switch {
		case isValid && !bytes.Equal(want, rewriteWhole(bytes.TrimSpace(in), nil)):
			t.Fatalf("got %s, %v; want %s", want, wantErr, rewriteWhole(bytes.TrimSpace(in), nil))
		case !isValid && wantErr == nil:
			t.Fatalf("%q has passed as %s", in, want)
		}
		for size := 1; size <= len(in); size++ {
			got, err := io.ReadAll(NewRewriter(inPieces{bytes.NewReader(in), size}, testRewrites...))
			if !errors.Is(err, wantErr) || (err == nil && !bytes.Equal(got, want)) {
				t.Fatalf("in pieces of %d: got %s, %v; want %s, %v", size, got, err, want, wantErr)
			}
		}
	})
}

func FuzzAnObjectThatBreaksOffCanBeEnded(f *testing.F) {
	f.Add([]byte(`{"r":{"gone":{"a":["b"]},"uri":["\u00e9\n",12,{"c\"":true}]},"id":7,"x":{"y":"\u00e9\\"}}`))
	for _, c := range rewriteCases {
		f.Add([]byte(c.in[:min(len(c.in), 100)]))
	}
	failure := Errorf(CodeInternal, "failed").For([]byte("8"))
	f.Fuzz(func(t *testing.T, in []byte) {
		for size := 1; size <= min(len(in), 200) && in[0] == '{'; size++ {
			r := NewRewriter(bytes.NewReader(in[:size]), testRewrites...)
			read, err := io.ReadAll(r)
			if err == nil {
				return // a ReplyMessage ends with its object
			}
			ended := append(read, r.EndWith(failure)...)
			if !jsontext.Value(ended).IsValid(lenient...) || !bytes.HasSuffix(ended, append(failure.Error, '}')) {
				t.Fatalf("%s ends as %s", in[:size], ended)
			}
		}
	})
}

func TestAHugeReplyIsRewrittenInConstantMemory(t *testing.T) {
	const parts = 100
	part := strings.Repeat(`a line of text with a \"quote\"\n`, 1<<15)
	pieces := []io.Reader{strings.NewReader(`data: {"r":{"text":"`)}
	for range parts {
		pieces = append(pieces, strings.NewReader(part))
	}
	pieces = append(pieces, strings.NewReader(`"},"id":7}`+"\n\n"))

	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	message, err := NewReplyReader(io.MultiReader(pieces...), true).Next()
	if err != nil {
		t.Fatal(err)
	}
	size, err := io.Copy(io.Discard, NewRewriter(message, testRewrites...))
	runtime.ReadMemStats(&after)

	if want := parts*len(part) + len(`{"r":{"text":"","new":1},"id":[7]}`); err != nil || size != int64(want) {
		t.Errorf("got %d bytes, %v; want %d", size, err, want)
	}
	if allocated := after.TotalAlloc - before.TotalAlloc; allocated > 1<<20 {
		t.Errorf("%d bytes were allocated", allocated)
	}
}
