package config

import (
	"cmp"
	"reflect"
	"slices"
)

// field is a setting or a section.
type field struct {
	key    string
	value  reflect.Value
	secret bool // it has the tag config:"secret"
}

// fieldsOf lists a map's entries sorted by key, or a struct's fields in their order and under their yaml names.
func fieldsOf(v reflect.Value) (fields []field) {
	if v.Kind() == reflect.Map {
		for name, value := range v.Seq2() {
			fields = append(fields, field{key: name.String(), value: value})
		}
		slices.SortFunc(fields, func(a, b field) int { return cmp.Compare(a.key, b.key) })
		return fields
	}
	for f, value := range v.Fields() {
		name := f.Tag.Get("yaml")
		if name != "" && name != "-" {
			fields = append(fields, field{key: name, value: value, secret: f.Tag.Get("config") == "secret"})
		}
	}
	return fields
}

// allSettings lists every setting of c by its full key. Those inside a map cannot be set through the result.
func (c *Config) allSettings() []field { return settingsIn("", reflect.ValueOf(c).Elem()) }

// settingsIn lists the settings in a section, and in the sections within it.
func settingsIn(key string, section reflect.Value) (all []field) {
	for _, f := range fieldsOf(section) {
		f.key = child(key, f.key)
		if !isSectionType(f.value.Type()) {
			all = append(all, f)
			continue
		}
		if userAuth, ok := reflect.TypeAssert[UserAuth](f.value); ok {
			all = append(all, userAuthSettings(f, userAuth.Kind)...)
			continue
		}
		if f.value.Type() == reflect.TypeFor[Sandbox]() { // it is both a value and a section
			all = append(all, f)
		}
		all = append(all, settingsIn(f.key, f.value)...)
	}
	return all
}

// userAuthSettings lists the section itself, and the settings in it that apply to its kind.
func userAuthSettings(section field, kind UserAuthKind) []field {
	if kind == NoUserAuth {
		return nil
	}
	isOfOtherKind := func(f field) bool {
		parent := parentOf(f.key)
		return parent != section.key && parent != child(section.key, string(kind))
	}
	return append([]field{section}, slices.DeleteFunc(settingsIn(section.key, section.value), isOfOtherKind)...)
}

// isSectionType reports whether t is a struct or a map of structs. Any other map, such as headers, is one setting.
func isSectionType(t reflect.Type) bool {
	if t.Kind() == reflect.Map {
		return t.Elem().Kind() == reflect.Struct
	}
	return t.Kind() == reflect.Struct
}
