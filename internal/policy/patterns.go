package policy

import (
	"slices"
	"strings"
)

// Exclusion returns an entry of a list without its leading !, and whether it had one.
// Such an entry takes away from what the rest of its list gives, wherever in the list it stands.
func Exclusion(entry string) (rest string, ok bool) { return strings.CutPrefix(entry, "!") }

// IsExclusion reports whether an entry of a list begins with !.
func IsExclusion(entry string) bool { return strings.HasPrefix(entry, "!") }

// MatchList reports whether name fits one of the patterns, and none of the exclusions among them.
func MatchList(patterns []string, name string) bool {
	included := false
	for _, pattern := range patterns {
		if excluded, ok := Exclusion(pattern); !ok {
			included = included || Match(pattern, name)
		} else if Match(foldCase(excluded), foldCase(strings.TrimSpace(name))) {
			// A lenient server may run Delete_all as delete_all, so no spelling gets around an exclusion.
			return false
		}
	}
	return included
}

// foldCase goes through upper case, where the dotless i and the long s meet their ASCII letters.
func foldCase(s string) string { return strings.ToLower(strings.ToUpper(s)) }

// matchesAll reports whether the patterns match every name.
func matchesAll(patterns []string) bool {
	return slices.Contains(patterns, "*") && !slices.ContainsFunc(patterns, IsExclusion)
}

// DescribeList writes patterns for a person, as in "read_*, list_*, except read_secret".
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
	head, rest, wild := strings.Cut(pattern, "*")
	name, ok := strings.CutPrefix(name, head)
	if !wild {
		return ok && name == ""
	}
	for ok {
		var part string
		if part, rest, wild = strings.Cut(rest, "*"); !wild {
			return strings.HasSuffix(name, part)
		}
		_, name, ok = strings.Cut(name, part)
	}
	return false
}
