package config

import (
	"reflect"
	"regexp"
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/policy"
)

// readsExclusions matches the keys of the list entries that may begin with !.
// There it either excludes, or checkRuleExclusions refuses it with a reason of its own.
var readsExclusions = regexp.MustCompile(
	`^servers\..+\.((allow|approve|limits)\[\d+\]\.(who|by|tools|prompts|resources)|scopes\..+|consent_exempt)` +
		`\[\d+\]$|^personal_tokens\.who\[\d+\]$`)

const (
	cannotExclude = "cannot exclude with !, which works only in a server's allow, approve, limits, scopes and " +
		"consent_exempt, and in personal_tokens.who; list what is wanted"
	excludesEverything = "excludes everything; remove it, or the whole list"
)

// refuseStrayExclusions refuses a leading ! in every other list, where it would pass for part of a name.
// It walks all settings, so that a new list cannot be forgotten.
func (c *checker) refuseStrayExclusions() {
	c.refuseExclusionsIn("", reflect.ValueOf(c.Config), false)
}

// refuseExclusionsIn walks v, the value of key. inList says whether v is an entry of a list, or a part of one.
func (c *checker) refuseExclusionsIn(key string, v reflect.Value, inList bool) {
	switch v.Kind() {
	case reflect.Pointer:
		c.refuseExclusionsIn(key, v.Elem(), inList)
	case reflect.Struct, reflect.Map:
		for _, f := range fieldsOf(v) {
			// A secret, such as a command's arguments, and a tool's description are free text.
			if !f.secret && f.key != "description" {
				c.refuseExclusionsIn(child(key, f.key), f.value, inList)
			}
		}
	case reflect.Slice:
		for i := range v.Len() {
			c.refuseExclusionsIn(item(key, i), v.Index(i), true)
		}
	case reflect.String:
		if inList && policy.IsExclusion(v.String()) {
			c.need(readsExclusions.MatchString(key), key, cannotExclude)
		}
	}
}

// checkExclusions checks the form of the exclusions in a list that reads them.
func (c *checker) checkExclusions(key string, entries []string) {
	for i, entry := range entries {
		rest, excludes := policy.Exclusion(strings.TrimSpace(entry))
		if !excludes {
			continue
		}
		wellFormed := rest != "" && entry == "!"+strings.TrimSpace(rest) && !strings.Contains(rest, "!")
		c.need(wellFormed, item(key, i), `write the ! once, right before one name or pattern, as in "!delete_*"`)
		c.need(strings.Trim(rest, "*") != "", item(key, i), excludesEverything)
	}
	includes := slices.ContainsFunc(entries, func(entry string) bool { return !policy.IsExclusion(entry) })
	c.need(includes || len(entries) == 0, key, `has only exclusions, so it matches nothing; add "*" for all the rest`)
}

// checkToolExclusions is for a list of patterns alone. It refuses the exclusion of a scope, which would be read as
// a tool's name and take nothing away.
func (c *checker) checkToolExclusions(key string, patterns []string, s Server) {
	for i, pattern := range patterns {
		name, ok := policy.Exclusion(pattern)
		if !ok {
			continue
		}
		c.refuseSeveralExclusions(item(key, i), name)
		isScope := s.Scopes[name] != nil || hasScopePrefix(name)
		c.need(!isScope, item(key, i), "names a scope; exclude tools by their names or by patterns")
	}
}

func hasScopePrefix(name string) bool {
	return strings.HasPrefix(name, "mcp:") || strings.HasPrefix(name, "tool:")
}

func (c *checker) refuseSeveralExclusions(key, excluded string) {
	// checkExclusions refuses a second !.
	isSeveral := strings.Contains(excluded, ",") && !strings.Contains(excluded, "!")
	c.need(!isSeveral, key, `has a comma; write each apart, as in "!a", "!b"`)
}

// checkRuleExclusions refuses the exclusions of a rule that a caller could get around.
func (c *checker) checkRuleExclusions(key string, r policy.Rule, s Server) {
	for i, pattern := range r.Resources {
		c.need(!policy.IsExclusion(pattern), item(key+".resources", i),
			"a server can know a resource by many URIs, so excluding one would not hold; list what is allowed")
	}
	if s.Issuer == "" {
		return
	}
	for i, selector := range r.Who {
		if name, ok := policy.Exclusion(selector); ok {
			c.need(strings.HasPrefix(name, "user:") || strings.HasPrefix(name, "client:"), item(key+".who", i),
				"another issuer's token may leave out the groups and the address, "+
					"so excluding by them would not hold; list who is allowed")
		}
	}
}
