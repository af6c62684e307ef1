package policy

import (
	"slices"
	"strings"
	"unicode"
)

// Exclusion returns an entry of a list without its leading !, and whether it had one.
// Such an entry takes away from what the rest of its list gives, wherever in the list it stands.
func Exclusion(entry string) (rest string, ok bool) { return strings.CutPrefix(entry, "!") }

// IsExclusion reports whether an entry of a list begins with !.
func IsExclusion(entry string) bool { return strings.HasPrefix(entry, "!") }

// MatchList reports whether name fits one of the patterns, and none of the exclusions among them.
func MatchList(patterns []string, name string) bool {
	return listNames(patterns, name, Match, mayMatch)
}

// mayMatch is Match without regard to letter case and to the spaces around name, which a lenient server may ignore.
func mayMatch(pattern, name string) bool {
	return Match(foldCase(pattern), foldCase(strings.TrimSpace(name)))
}

// foldCase returns s in lower case. It goes through upper case first, which turns the dotless i
// and the long s into ASCII letters.
func foldCase(s string) string {
	// In one step, so that a name which is in lower case already is not copied.
	return strings.Map(func(r rune) rune { return unicode.ToLower(unicode.ToUpper(r)) }, s)
}

// matchesAll reports whether the patterns match every name.
func matchesAll(patterns []string) bool {
	return slices.Contains(patterns, "*") && !slices.ContainsFunc(patterns, IsExclusion)
}

// DescribeList writes patterns for a reader, as in "read_*, list_*, except read_secret".
func DescribeList(patterns []string) string {
	var included, excluded []string
	for _, pattern := range patterns {
		if rest, ok := Exclusion(pattern); ok {
			excluded = append(excluded, rest)
		} else {
			included = append(included, pattern)
		}
	}
	if len(excluded) == 0 {
		return strings.Join(included, ", ")
	}
	return strings.Join(included, ", ") + ", except " + strings.Join(excluded, ", ")
}

// Match reports whether name fits pattern, in which * stands for any text, slashes included.
func Match(pattern, name string) bool {
	prefix, rest, hasStar := strings.Cut(pattern, "*")
	if !hasStar {
		return name == pattern
	}
	unmatched, ok := strings.CutPrefix(name, prefix)
	if !ok {
		return false
	}
	for {
		part, afterStar, hasStar := strings.Cut(rest, "*")
		if !hasStar {
			return strings.HasSuffix(unmatched, part)
		}
		// A part between two stars takes its first occurrence, which leaves the most for the parts after it.
		_, afterPart, found := strings.Cut(unmatched, part)
		if !found {
			return false
		}
		rest = afterStar
		unmatched = afterPart
	}
}
