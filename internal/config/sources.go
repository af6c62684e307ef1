package config

import (
	"errors"
	"fmt"
	"maps"
	"strings"
)

// sources maps a key such as "cors.origins[1]" to where it was set: a line of
// the file, a variable or a flag.
type sources map[string]string

func (s sources) has(key string) bool { return s[key] != "" }

// set records where key was set, and forgets the entries of the list that it replaces.
func (s sources) set(key, where string) {
	if s.has(key) {
		maps.DeleteFunc(s, func(k, _ string) bool { return strings.HasPrefix(k, key+"[") })
	}
	s[key] = where
}

// errorf reports a fault in key, at the place that set it or else the section around it.
func (s sources) errorf(key, format string, args ...any) error {
	at := key
	for at != "" && !s.has(at) {
		at = at[:max(0, strings.LastIndexAny(at, ".["))]
	}
	message := fmt.Sprintf(format, args...)
	if key != "" && s[at] != "--"+key {
		message = key + ": " + message
	}
	if s.has(at) {
		message = s[at] + ": " + message
	}
	return errors.New(message)
}

func child(key, name string) string { return strings.TrimPrefix(key+"."+name, ".") }

func item(key string, i int) string { return fmt.Sprintf("%s[%d]", key, i) }
