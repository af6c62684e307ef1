package mcpwire

import (
	"bytes"
	"slices"

	"github.com/go-json-experiment/json/jsontext"
)

// newLenientDecoder reads message in place, and takes what a careless server may write.
func newLenientDecoder(message []byte) *jsontext.Decoder {
	return jsontext.NewDecoder(bytes.NewBuffer(message), jsontext.AllowInvalidUTF8(true), jsontext.AllowDuplicateNames(true))
}

// locate returns the bounds of the value at path, or zeros.
func locate(message []byte, path []string) (start, end int) {
	d := newLenientDecoder(message)
	for _, name := range path {
		if open, err := d.ReadToken(); err != nil || open.Kind() != '{' {
			return 0, 0
		}
		for {
			key, err := d.ReadToken()
			if err != nil || key.Kind() != '"' {
				return 0, 0
			}
			if key.String() == name {
				break
			}
			if d.SkipValue() != nil {
				return 0, 0
			}
		}
	}
	value, err := d.ReadValue()
	if err != nil {
		return 0, 0
	}
	end = int(d.InputOffset())
	return end - len(value), end
}

// Member returns a copy of the value at path, or nil.
func Member(message []byte, path ...string) []byte {
	if start, end := locate(message, path); end > 0 {
		return bytes.Clone(message[start:end])
	}
	return nil
}

// Replace swaps the value at path, if there is one, and keeps every other byte.
func Replace(message, value []byte, path ...string) []byte {
	if start, end := locate(message, path); end > 0 {
		return slices.Concat(message[:start], value, message[end:])
	}
	return message
}

// Unquote returns a JSON string's content, and "" for any other value.
func Unquote(value []byte) string {
	plain, err := jsontext.AppendUnquote(nil, value)
	if err != nil {
		return ""
	}
	return string(plain)
}

// Quote returns text as a JSON string.
func Quote(text string) []byte {
	quoted, _ := jsontext.AppendQuote(nil, text) // invalid UTF-8 is replaced, and that is the only error
	return quoted
}
