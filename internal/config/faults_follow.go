package config

import (
	"regexp"
	"slices"
	"strings"
	"unicode"
)

// withoutFollowOns returns faults without those that an earlier one has caused, and that go when it is mended.
// The first fault always stays.
func (c *Config) withoutFollowOns(faults Faults) Faults {
	var causes Faults
	for _, f := range faults {
		isCausedBy := func(earlier Fault) bool { return c.follows(f, earlier) }
		if f.unread || !slices.ContainsFunc(causes, isCausedBy) {
			causes = append(causes, f)
		}
	}
	return causes
}

// shapesProvider matches the settings from which a provider's issuer, and the meaning of its other settings, follow.
var shapesProvider = regexp.MustCompile(`^providers\.[^.]+\.(type|tenants)$`)

// follows reports whether f, which a check has found, is a consequence of earlier.
func (c *Config) follows(f, earlier Fault) bool {
	setting := withoutIndex(earlier.Key)
	if shapesProvider.MatchString(setting) {
		issuer := parentOf(setting) + ".issuer"
		isAboutPresetIssuer := !c.sources.has(issuer) && (f.Key == issuer || dependsOn(f, issuer))
		if isAboutPresetIssuer || dependsOn(f, setting) {
			return true
		}
	}
	if earlier.Message == bareTag && isWithin(earlier.Key, f.Key) { // a tag swallows the keys that follow it
		return true
	}
	isAboutADefault := f.Key != "" && !c.sources.has(f.Key)
	if isAboutADefault && parentOf(f.Key) == earlier.Key {
		return true
	}
	if earlier.unread {
		isAboutThatValue := isWithin(f.Key, earlier.Key) || f.Key == setting
		return isAboutThatValue || dependsOn(f, earlier.Key) || dependsOn(f, earlier.meant)
	}
	return f.Key == earlier.Key && !c.sections[f.Key] // a section can lack several things; a value gets one fault
}

// withoutIndex returns the key of the list of which key is an entry, or else key.
func withoutIndex(key string) string {
	if strings.HasSuffix(key, "]") {
		return parentOf(key)
	}
	return key
}

// dependsOn reports whether the check that found f has looked at the setting key. A check's message names the
// settings that it looked at: by their whole keys, or by their names if they lie in the same section.
func dependsOn(f Fault, key string) bool {
	if key == "" {
		return false
	}
	words := strings.FieldsFunc(f.Message, func(r rune) bool { return !unicode.IsLetter(r) && r != '_' })
	section := parentOf(key)
	name := strings.TrimPrefix(key, section+".")
	if isWithin(f.Key, section) {
		return slices.Contains(words, name)
	}
	return strings.Contains(f.Message, key)
}
