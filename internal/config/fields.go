package config

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"time"
)

// field is a setting or a section.
type field struct {
	key    string
	value  reflect.Value
	secret bool
}

// fieldsOf lists the members of a struct or a map.
func fieldsOf(v reflect.Value) (fields []field) {
	if v.Kind() == reflect.Map {
		for name, value := range v.Seq2() {
			fields = append(fields, field{key: name.String(), value: value})
		}
		slices.SortFunc(fields, func(a, b field) int { return cmp.Compare(a.key, b.key) })
		return fields
	}
	for f, value := range v.Fields() {
		if name := f.Tag.Get("yaml"); name != "" && name != "-" {
			fields = append(fields, field{name, value, f.Tag.Get("config") == "secret"})
		}
	}
	return fields
}

// leaves lists the settings under v by their full keys. Those inside a map cannot be set.
func leaves(key string, v reflect.Value) (all []field) {
	for _, f := range fieldsOf(v) {
		f.key = child(key, f.key)
		if f.value.Type() == reflect.TypeFor[Sandbox]() { // both a value and a section
			all = append(all, f)
		}
		if kind := f.value.Kind(); kind == reflect.Struct || kind == reflect.Map && f.value.Type().Elem().Kind() == reflect.Struct {
			all = append(all, leaves(f.key, f.value)...)
		} else {
			all = append(all, f)
		}
	}
	return all
}

// Setting is one value in force, as reports show it.
type Setting struct {
	Key    string `json:"key"`
	Value  string `json:"value"`
	Source string `json:"source"` // a line of the file, a variable, a flag, or "default"
}

// Settings lists every value in force. Secrets are hidden, and so are the queries of URLs.
func (c *Config) Settings() (settings []Setting) {
	for _, f := range leaves("", reflect.ValueOf(c).Elem()) {
		var text string
		switch v := f.value.Interface().(type) {
		case time.Duration:
			text = formatDuration(v)
		case []string:
			text = "[" + strings.Join(v, ", ") + "]"
		default:
			if text = fmt.Sprintf("%+v", v); f.value.Kind() == reflect.Map {
				text = strings.TrimPrefix(text, "map")
			}
		}
		if kind := f.value.Kind(); strings.HasPrefix(f.key, "servers.") && (kind == reflect.Slice || kind == reflect.Map) && f.value.IsNil() {
			text = "" // an absent allow is not an empty one
		}
		text = cmp.Or(c.asWritten(f.key), text)
		if f.secret && !f.value.IsZero() {
			text = "(hidden)"
		} else if address, _, ok := strings.Cut(text, "?"); ok && strings.Contains(address, "://") {
			text = address + "?(hidden)"
		}
		settings = append(settings, Setting{f.key, text, cmp.Or(c.sources[f.key], "default")})
	}
	return settings
}
