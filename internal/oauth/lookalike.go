package oauth

import (
	"strings"
	"unicode"

	"golang.org/x/net/idna"
)

// MixesScripts reports whether a label of host has letters of several scripts, as a Cyrillic a in a Latin name.
// Latin may accompany Chinese, Japanese and Korean, as UTS #39 §5.2 allows.
func MixesScripts(host string) bool {
	shown, _ := idna.Punycode.ToUnicode(ASCIIHost(host))
	for label := range strings.SplitSeq(shown, ".") {
		scripts := map[string]bool{}
		for _, r := range label {
			if unicode.IsLetter(r) {
				scripts[scriptOf(r)] = true
			}
		}
		delete(scripts, "Common") // letters that belong to no one script
		if scripts["Han"] {
			delete(scripts, "Latin")
		}
		if len(scripts) > 1 {
			return true
		}
	}
	return false
}

// scriptOf names r's script. The scripts that are written together with Han count as Han.
func scriptOf(r rune) string {
	if unicode.In(r, unicode.Hiragana, unicode.Katakana, unicode.Hangul, unicode.Bopomofo) {
		return "Han"
	}
	for name, table := range unicode.Scripts {
		if unicode.Is(table, r) {
			return name
		}
	}
	return "Common"
}
