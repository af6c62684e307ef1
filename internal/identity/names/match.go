package names

import (
	"slices"
	"strings"
	"unicode"
)

// Match is how well a text that somebody has typed fits a user or a client.
type Match int

// A better Match is greater. Nobody can give themselves a Verified one, so a chosen name never displaces it.
const (
	NoMatch  Match = iota
	Loose          // words of a name, or the part of an address before the @
	Verified       // a whole address, or a short id
)

// Match compares text with what u is called besides the stored name, in any letter case.
func (u User) Match(text string) Match {
	mailbox, _, _ := strings.Cut(u.Email, "@")
	isShortName := u.ShortName() != u.Name && SearchText(u.ShortName()) == SearchText(text)
	switch {
	case text == "":
		return NoMatch
	case strings.EqualFold(text, u.Email), isShortName:
		return Verified
	case strings.EqualFold(text, mailbox), hasWords(u.Declared, text):
		return Loose
	}
	return NoMatch
}

// Match compares text with what c is called besides its id, in any letter case.
func (c Client) Match(text string) Match {
	switch {
	case c.ShortID() != c.ID && SearchText(c.ShortID()) == SearchText(text):
		return Verified
	case c.HasAlias() && hasWords(c.Name, text):
		return Loose
	}
	return NoMatch
}

// SearchText returns what to search the store for, to find all that text can Match. Of a short id, that is the part
// which the whole id has too.
func SearchText(text string) string {
	before, after, _ := strings.Cut(strings.ToLower(text), ellipsis)
	if after != "" {
		return after
	}
	return before
}

// hasWords reports whether text is name, or one or more whole words of it in a row.
func hasWords(name, text string) bool {
	all := words(name)
	wanted := words(text)
	if len(wanted) == 0 || !strings.Contains(strings.ToLower(name), strings.ToLower(text)) {
		return false
	}
	for start := range len(all) - len(wanted) + 1 {
		if slices.Equal(all[start:start+len(wanted)], wanted) {
			return true
		}
	}
	return false
}

func words(text string) []string {
	isBetweenWords := func(r rune) bool { return unicode.IsSpace(r) || unicode.IsPunct(r) }
	return strings.FieldsFunc(strings.ToLower(text), isBetweenWords)
}
