package oauth

import (
	"strings"
	"testing"
)

func TestOnlyAWholePersonalTokenLooksIssued(t *testing.T) {
	token := NewPersonalToken()
	for text, want := range map[string]bool{
		token:                         true,
		token[:len(token)-1]:          false,
		token + "0":                   false,
		token[:20] + "9" + token[21:]: false, // base32 has no 9
		PersonalTokenPrefix:           false,
		PersonalTokenPrefix + strings.Repeat("a", 60): false,
	} {
		if IsPersonalToken(text) != want || LooksIssued(text) != want {
			t.Errorf("%q: want %v", text, want)
		}
	}
	if token == NewPersonalToken() {
		t.Error("two tokens are the same")
	}
}

func TestPersonalTokensAreHiddenInText(t *testing.T) {
	token := NewPersonalToken()
	for text, want := range map[string]string{
		`{"a":"` + token + `","b":"` + token + `"}`: `{"a":"usher_pat_...","b":"usher_pat_..."}`,
		"Bearer " + token[:30]:                      "Bearer usher_pat_...",
		"the prefix is usher_pat_":                  "the prefix is usher_pat_",
	} {
		if got := HidePersonalTokens(text); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
