package mcpwire

import (
	"bytes"
	"slices"

	"github.com/go-json-experiment/json/jsontext"
)

// Path leads to a member of a message, by the names of the objects around it.
type Path []string

// locate returns the bounds of the value at path, or zeros. It reads no further than it must, so of two members
// with one name it finds the first.
func locate(message []byte, path Path) (start, end int) {
	pooled, _ := decoders.Get().(*pooledDecoder)
	defer decoders.Put(pooled)
	s := pooled.scan(message)
	defer pooled.scan(nil) // so that the pool does not keep the message
	for _, name := range path {
		if !s.seekMember(name) {
			return 0, 0
		}
	}
	value, err := s.value()
	if err != nil {
		return 0, 0
	}
	return s.offset() - len(value), s.offset()
}

// seekMember enters an object, and stops before the value of its member name. It returns false if there is none.
func (s scanner) seekMember(name string) bool {
	open, err := s.ReadToken()
	if err != nil || open.Kind() != jsontext.KindBeginObject {
		return false
	}
	for {
		key, err := s.ReadToken()
		if err != nil || key.Kind() != jsontext.KindString {
			return false
		}
		if key.String() == name {
			return true
		}
		if err := s.skip(); err != nil {
			return false
		}
	}
}

// Member returns a copy of the value at path, or nil.
func Member(message []byte, path ...string) []byte {
	start, end := locate(message, path)
	if end == 0 {
		return nil
	}
	return bytes.Clone(message[start:end])
}

// StringMember returns the string at path, or "".
func StringMember(message []byte, path ...string) string {
	start, end := locate(message, path)
	return Unquote(message[start:end])
}

// Replace swaps the value at path, if there is one, and keeps every other byte.
func Replace(message, value []byte, path ...string) []byte {
	start, end := locate(message, path)
	if end == 0 {
		return message
	}
	return slices.Concat(message[:start], value, message[end:])
}

// Items returns the items of a JSON array. They share its memory.
func Items(array []byte) (items [][]byte, err error) {
	s := newScanner(array)
	err = s.eachItem(func() error {
		item, err := s.value()
		items = append(items, item)
		return err
	})
	if err != nil {
		return nil, err
	}
	return items, s.end()
}

// Array is the inverse of Items.
func Array(items [][]byte) []byte {
	return slices.Concat([]byte("["), bytes.Join(items, []byte(",")), []byte("]"))
}

// Unquote returns a JSON string's content, and "" for any other value. What is not UTF-8 in it becomes U+FFFD.
func Unquote(value []byte) string {
	if len(value) == 0 || value[0] != '"' {
		return ""
	}
	plain, _ := jsontext.AppendUnquote(nil, value) // the error only reports that replacement
	return string(plain)
}

// Quote returns text as a JSON string.
func Quote(text string) []byte {
	quoted, _ := jsontext.AppendQuote(nil, text) // invalid UTF-8 is replaced, and that is the only error
	return quoted
}

// IsString reports whether a JSON value is a string.
func IsString(value []byte) bool { return kindOf(value) == jsontext.KindString }

// IsObject reports whether a JSON value is an object.
func IsObject(value []byte) bool { return kindOf(value) == jsontext.KindBeginObject }

// IsArray reports whether a JSON value is an array.
func IsArray(value []byte) bool { return kindOf(value) == jsontext.KindBeginArray }

// IsNull reports whether a JSON value is null.
func IsNull(value []byte) bool { return kindOf(value) == jsontext.KindNull }

func isNumber(value []byte) bool { return kindOf(value) == jsontext.KindNumber }

func kindOf(value []byte) jsontext.Kind { return jsontext.Value(value).Kind() }
