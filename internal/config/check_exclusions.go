package config

import (
	"reflect"
	"regexp"
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/policy"
)

// readsExclusions matches the keys of the entries in which a leading ! excludes, or is checked by the entry's section.
var readsExclusions = regexp.MustCompile(
	`^servers\..+\.(allow\[\d+\]\.(who|tools|prompts|resources)|scopes\..+|consent_exempt)\[\d+\]$`)

const cannotExclude = "cannot exclude with !, which works only in a server's allow, scopes and consent_exempt; " +
	"list what is wanted"

// strayExclusions refuses a leading ! in every other list, where it would pass for part of a name.
// It walks all settings, so that a new list cannot be forgotten.
func (k *checker) strayExclusions() { k.refuseExclusions("", reflect.ValueOf(k.Config), false) }

func (k *checker) refuseExclusions(key string, v reflect.Value, inList bool) {
	switch v.Kind() {
	case reflect.Pointer:
		k.refuseExclusions(key, v.Elem(), inList)
	case reflect.Struct, reflect.Map:
		for _, f := range fieldsOf(v) {
			if !f.secret && f.key != "description" { // a command's arguments and a tool's description are free text
				k.refuseExclusions(child(key, f.key), f.value, inList)
			}
		}
	case reflect.Slice:
		for i := range v.Len() {
			k.refuseExclusions(item(key, i), v.Index(i), true)
		}
	case reflect.String:
		if inList && policy.IsExclusion(v.String()) {
			k.need(readsExclusions.MatchString(key), key, cannotExclude)
		}
	}
}

// exclusions checks the form of the exclusions in a list that reads them.
func (k *checker) exclusions(key string, entries []string) {
	for i, entry := range entries {
		rest, excludes := policy.Exclusion(strings.TrimSpace(entry))
		if !excludes {
			continue
		}
		wellFormed := rest != "" && entry == "!"+strings.TrimSpace(rest) && !strings.Contains(rest, "!")
		k.need(wellFormed, item(key, i), `write the ! once, right before one name or pattern, as in "!delete_*"`)
		k.need(strings.Trim(rest, "*") != "", item(key, i), "excludes everything; remove it, or the whole list")
	}
	includes := slices.ContainsFunc(entries, func(entry string) bool { return !policy.IsExclusion(entry) })
	k.need(includes || len(entries) == 0, key, `has only exclusions, so it matches nothing; add "*" for all the rest`)
}

// toolExclusions refuses the exclusion of a scope, which would be read as a tool's name and take nothing away.
func (k *checker) toolExclusions(key string, patterns []string, s Server) {
	for i, pattern := range patterns {
		if name, ok := policy.Exclusion(pattern); ok {
			isScope := s.Scopes[name] != nil || strings.HasPrefix(name, "mcp:") || strings.HasPrefix(name, "tool:")
			isSeveral := strings.Contains(name, ",") && !strings.Contains(name, "!") // exclusions refuses a second !
			k.need(!isSeveral, item(key, i), `has a comma; write each apart, as in "!a", "!b"`)
			k.need(!isScope, item(key, i), "names a scope; exclude tools by their names or by patterns")
		}
	}
}

// ruleExclusions refuses the exclusions of a rule that a caller could get around.
func (k *checker) ruleExclusions(key string, r policy.Rule, s Server) {
	k.toolExclusions(key+".tools", r.Tools, s)
	for i, pattern := range r.Resources {
		k.need(!policy.IsExclusion(pattern), item(key+".resources", i),
			"a server can know a resource by many URIs, so excluding one would not hold; list what is allowed")
	}
	for i, selector := range r.Who {
		if name, ok := policy.Exclusion(selector); ok && s.Issuer != "" {
			k.need(strings.HasPrefix(name, "user:") || strings.HasPrefix(name, "client:"), item(key+".who", i),
				"another issuer's token may leave out the groups and the address, so excluding by them would not hold; "+
					"list who is allowed")
		}
	}
}
