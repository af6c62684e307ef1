package config

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"
	"strings"
)

// maxShownChange is the length of the longest value that a Change shows.
const maxShownChange = 200

// Changes says what a reload has done. It holds no secret. Both lists are sorted by key.
type Changes struct {
	Applied     []Change `json:"applied"`
	NeedRestart []Change `json:"need_restart"` // in the file, but not in force
}

// ChangeKind says what has happened to a setting.
type ChangeKind string

// The kinds of Change. What is added or removed is a whole section, such as a server or a provider.
const (
	Added   ChangeKind = "added"
	Removed ChangeKind = "removed"
	Changed ChangeKind = "changed"
)

// Change is one difference between two sets of settings.
type Change struct {
	Key  string     `json:"key"`
	Kind ChangeKind `json:"kind"`
	// From and To are empty if either value is long, or may hold a secret.
	From string `json:"from,omitempty"`
	To   string `json:"to,omitempty"`
}

// String describes the change in one line, such as "tokens.access_ttl changed from 1h to 5m".
func (c Change) String() string {
	if c.From == "" {
		return c.Key + " " + string(c.Kind)
	}
	return fmt.Sprintf("%s %s from %s to %s", c.Key, c.Kind, c.From, c.To)
}

// changesTo lists the differences between c and next. It compares the values themselves, so a secret counts.
func (c *Config) changesTo(next *Config) []Change {
	changes := []Change{}
	changes = append(changes, entryChanges("servers", c.Servers, next.Servers)...)
	changes = append(changes, entryChanges("providers", c.Providers, next.Providers)...)
	changes = append(changes, entryChanges("workloads", c.Workloads, next.Workloads)...)
	changes = append(changes, c.impliedChanges(next)...)

	before := map[string]field{}
	for _, f := range c.allSettings() {
		before[f.key] = f
	}
	for _, f := range next.allSettings() {
		old, existed := before[f.key]
		if existed && !sameValue(old, f) {
			changes = append(changes, describeChange(f.key, c.shownInChange(old), next.shownInChange(f)))
		}
	}
	slices.SortFunc(changes, func(a, b Change) int { return cmp.Compare(a.Key, b.Key) })
	return changes
}

// entryChanges lists the entries that have been added to the map key, or removed from it.
func entryChanges[V any](key string, before, after map[string]V) (changes []Change) {
	for name := range before {
		if _, stays := after[name]; !stays {
			changes = append(changes, Change{Key: child(key, name), Kind: Removed})
		}
	}
	for name := range after {
		if _, existed := before[name]; !existed {
			changes = append(changes, Change{Key: child(key, name), Kind: Added})
		}
	}
	return changes
}

// impliedChanges lists the changes that no pair of values shows, because a key means something by being there.
func (c *Config) impliedChanges(next *Config) (changes []Change) {
	for name, s := range next.Servers {
		old, existed := c.Servers[name]
		key := "servers." + name + ".user_auth"
		switch {
		case !existed || old.UserAuth.IsSet() == s.UserAuth.IsSet():
		case s.UserAuth.IsSet():
			changes = append(changes, Change{Key: key, Kind: Added})
		default:
			changes = append(changes, Change{Key: key, Kind: Removed})
		}
	}
	for name, p := range next.Providers {
		old, existed := c.Providers[name]
		if existed && old.MaxUnconfirmed == p.MaxUnconfirmed && old.MaxUnconfirmedSet != p.MaxUnconfirmedSet {
			changes = append(changes, Change{Key: "providers." + name + ".max_unconfirmed", Kind: Changed})
		}
	}
	return changes
}

// sameValue compares two values of one setting. Of a section that is also a value, it compares only that value.
func sameValue(a, b field) bool {
	if isSectionType(a.value.Type()) {
		return slices.Equal(formatEntries(a.value), formatEntries(b.value))
	}
	isCollection := a.value.Kind() == reflect.Map || a.value.Kind() == reflect.Slice
	absenceCounts := absenceDiffersFromEmpty(a.key) || a.key == "personal_tokens.who"
	if isCollection && !absenceCounts && a.value.Len() == 0 && b.value.Len() == 0 {
		return true
	}
	return reflect.DeepEqual(a.value.Interface(), b.value.Interface())
}

// shownInChange returns f's value in words, or "" if it is not to be shown.
func (c *Config) shownInChange(f field) string {
	if f.secret || mayHoldSecret.MatchString(f.key) || nameOf(f.key) == "authorize_params" {
		return ""
	}
	text := cmp.Or(strings.Join(c.shownEntries(f), "; "), "(unset)")
	if len(text) > maxShownChange {
		return ""
	}
	return c.Secrets().Hide(text)
}

func describeChange(key, from, to string) Change {
	if from == "" || to == "" || from == to {
		return Change{Key: key, Kind: Changed}
	}
	return Change{Key: key, Kind: Changed, From: from, To: to}
}
