package mask

import (
	"bytes"
	"encoding/json"
	"net/url"
	"strings"
	"testing"
	"testing/iotest"
)

// FuzzJSON checks that JSON keeps its structure, and that no string in it keeps the secret.
func FuzzJSON(f *testing.F) {
	f.Add("sk/a+b=c", `{"a":"sk\/a\u002Bb=c"}`)
	f.Add(`"tools":[`, `{"tools":["\"tools\":["]}`)
	f.Add(`nabcde\`, `["\nabcde\\",1234567]`)
	f.Add(`a","a","`, `["a","a","a\",\"a\",\""]`)
	f.Fuzz(func(t *testing.T, secret, text string) {
		isUnusual := func(r rune) bool { return r < ' ' || r > '~' }
		if len(secret) < minLength || strings.ContainsFunc(secret, isUnusual) {
			t.Skip()
		}
		echo, err := json.Marshal([]string{text + secret + text, text + " " + url.QueryEscape(secret)})
		if err != nil {
			t.Fatal(err)
		}
		m := New(secret)
		for _, data := range [][]byte{[]byte(text), echo} {
			streamed := readAll(t, m.JSONReader(iotest.OneByteReader(bytes.NewReader(data))))
			if json.Valid(data) {
				checkMasked(t, secret, data, m.JSON(data))
				checkMasked(t, secret, data, []byte(streamed))
			}
		}
	})
}

func checkMasked(t *testing.T, secret string, data, masked []byte) {
	t.Helper()
	if !json.Valid(masked) {
		t.Fatalf("%s became %s, which is not JSON", data, masked)
	}
	before, after := tokensOf(data), tokensOf(masked)
	if len(before) != len(after) {
		t.Fatalf("%s became %s, which has another structure", data, masked)
	}
	for i, token := range after {
		text, isString := token.(string)
		if !isString && token != before[i] {
			t.Fatalf("%s became %s, which differs outside its strings", data, masked)
		}
		for part := range strings.SplitSeq(text, Hidden) {
			if strings.Contains(part, secret) {
				t.Fatalf("%s became %s, which has the secret", data, masked)
			}
		}
	}
}

func tokensOf(data []byte) (tokens []json.Token) {
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.UseNumber()
	for {
		token, err := decoder.Token()
		if err != nil {
			return tokens
		}
		tokens = append(tokens, token)
	}
}
