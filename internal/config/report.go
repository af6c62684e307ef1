package config

import (
	"cmp"
	"fmt"
	"reflect"
	"strings"
	"time"
)

// Setting is one value in force, as reports show it.
type Setting struct {
	Key    string `json:"key"`
	Value  string `json:"value"`
	Source string `json:"source"` // a line of the file, a variable, a flag, or "default"
}

// Settings lists every value in force. Secrets are hidden, and so are the queries of URLs.
func (c *Config) Settings() (settings []Setting) {
	for _, f := range c.allSettings() {
		settings = append(settings, Setting{
			Key:    f.key,
			Value:  c.shownValue(f),
			Source: cmp.Or(c.sources[f.key], "default"),
		})
	}
	return settings
}

// shownValue returns f's value without anything that may be a secret.
func (c *Config) shownValue(f field) string {
	if f.secret && !f.value.IsZero() {
		return "(hidden)"
	}
	text := cmp.Or(c.asWritten(f.key), formatValue(f))
	address, _, hasQuery := strings.Cut(text, "?")
	if hasQuery && strings.Contains(address, "://") {
		return address + "?(hidden)"
	}
	return text
}

func formatValue(f field) string {
	isMap := f.value.Kind() == reflect.Map
	isList := f.value.Kind() == reflect.Slice
	if strings.HasPrefix(f.key, "servers.") && (isList || isMap) && f.value.IsNil() {
		return "" // not [], since an absent allow list means the opposite of an empty one
	}
	switch v := f.value.Interface().(type) {
	case time.Duration:
		return formatDuration(v)
	case []string:
		return "[" + strings.Join(v, ", ") + "]"
	}
	text := fmt.Sprintf("%+v", f.value.Interface())
	if isMap {
		return strings.TrimPrefix(text, "map")
	}
	return text
}
