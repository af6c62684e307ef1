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

// errorf returns an error about key, as in "usher.yaml:3: tokens.code_ttl: MESSAGE".
// It names the place that set key, or else the place that set the nearest section around it.
func (s sources) errorf(key, format string, args ...any) error {
	at := key
	for at != "" && !s.has(at) {
		at = parentOf(at)
	}
	message := fmt.Sprintf(format, args...)
	flagRepeatsKey := s[at] == "--"+key
	if key != "" && !flagRepeatsKey {
		message = key + ": " + message
	}
	if s.has(at) {
		message = s[at] + ": " + message
	}
	return errors.New(message)
}

// Errorf returns an error about a setting, which names the place that set it.
func (c *Config) Errorf(key, format string, args ...any) error {
	return c.sources.errorf(key, format, args...)
}

// parentOf returns the key of the section or the list that holds key, or "" at the top level.
func parentOf(key string) string {
	end := strings.LastIndexAny(key, ".[")
	if end < 0 {
		return ""
	}
	return key[:end]
}

// child returns the key of the setting name in the section key.
func child(key, name string) string { return strings.TrimPrefix(key+"."+name, ".") }

// item returns the key of entry i in the list key.
func item(key string, i int) string { return fmt.Sprintf("%s[%d]", key, i) }
