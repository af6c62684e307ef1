package rulecheck

import (
	"regexp"
	"strings"
)

// YAML keeps some of what was meant as punctuation: `tools: a, b` is the one name "a, b", and an exclusion in curly
// quotes excludes nothing.

// What shows that one entry was meant as several. A group from LDAP, a URI and an argument may well have a comma.
var (
	severalNames     = regexp.MustCompile(`,`)
	severalSelectors = regexp.MustCompile(`[, ] *(!?(user|group|domain|email|client):|self$)`)
	severalURIs      = regexp.MustCompile(`, |\*,`)
	severalValues    = regexp.MustCompile(`\*, *[^ ]*(/|\*)`)
)

// spoiledExclusion matches an entry whose ! is full-width, or follows a backslash or a quote that YAML has kept,
// as it does after a no-break space.
var spoiledExclusion = regexp.MustCompile(`^([\x{a0}"'\\]+!|！)`)

// checkPunctuation warns of an entry that matches several, or has stray marks. It returns whether it has warned.
func (c *checker) checkPunctuation(key, entry string, several *regexp.Regexp) (warned bool) {
	switch {
	case strings.ContainsAny(entry, "“”„") || strings.HasPrefix(entry, "‘") || strings.HasPrefix(entry, "’"):
		c.warn(key, `%q has curly quotes, which count as part of its name; type plain ones, as in "!delete_*"`, entry)
	case spoiledExclusion.MatchString(entry):
		c.warn(key, `%+q does not begin with a plain !, so it excludes nothing; type it anew, as in "!delete_*"`, entry)
	case several.MatchString(entry):
		c.warnOfSeveral(key, entry)
	default:
		return false
	}
	return true
}

func (c *checker) warnOfSeveral(key, entry string) {
	separator, problem := ",", "a comma"
	if !strings.Contains(entry, ",") {
		separator, problem = " ", "a space"
	}
	var parts []string
	for part := range strings.SplitSeq(entry, separator) {
		if strings.TrimSpace(part) != "" {
			parts = append(parts, strings.TrimSpace(part))
		}
	}
	c.warn(key, `%q has %s, but is one name; write several as a list: ["%s"]`,
		entry, problem, strings.Join(parts, `", "`))
}

// checkPrompts can tell no more than punctuation and a merge's prefixes,
// since Usher lists neither prompts nor resources.
func (c *checker) checkPrompts(key string, patterns []string) {
	for _, pattern := range patterns {
		if !c.checkPunctuation(key, pattern, severalNames) {
			c.checkPrefix(key, pattern)
		}
	}
}

func (c *checker) checkResources(key string, patterns []string) {
	for _, pattern := range patterns {
		c.checkPunctuation(key, pattern, severalURIs)
		c.checkMergedURI(key, pattern)
	}
}
