package mcpwire

import (
	"bytes"
	"fmt"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
)

// This file takes a tool's call apart, so that a person can read it and another call can be compared with it.
// Its functions take only JSON that Read has passed.

// OtherParams returns as an object the members of a call's params besides name, arguments and _meta, or nil if there
// are none. Without withInput it leaves out requestState and inputResponses too.
func OtherParams(body []byte, withInput bool) []byte {
	var members []byte
	start, end := locate(body, Path{"params"})
	forEachMember(body[start:end], func(name string, value []byte) {
		isInput := name == memberState || name == memberInputs
		if name == "name" || name == "arguments" || name == "_meta" || (isInput && (!withInput || isBlank(value))) {
			return
		}
		members = fmt.Appendf(members, ",%s:%s", Quote(name), value)
	})
	if members == nil {
		return nil
	}
	return fmt.Appendf(nil, "{%s}", members[1:])
}

// Compact returns a value without white space, and with one spelling for each string. Numbers stay as they were
// written, since 1.0 may differ from 1, and parsers round large ones differently. A nil value stays nil.
func Compact(value []byte) ([]byte, error) { return format(value) }

// Canonical is Compact with the members of each object sorted. If any look alike it keeps their order,
// since that decides which of them some servers take.
func Canonical(value []byte) ([]byte, error) {
	return format(value, jsontext.ReorderRawObjects(len(Lookalikes(value)) == 0))
}

// Indent is Compact with a line for each member and item. A value that is nested so deep that
// indenting would multiply its size stays on one line.
func Indent(value []byte) ([]byte, error) {
	const maxIndentedDepth = 8
	s := newScanner(value)
	for {
		if _, err := s.ReadToken(); err != nil {
			return format(value, jsontext.WithIndent("  "))
		}
		if s.StackDepth() > maxIndentedDepth {
			return format(value)
		}
	}
}

func format(value []byte, options ...jsontext.Options) ([]byte, error) {
	if value == nil {
		return nil, nil
	}
	formatted := jsontext.Value(bytes.Clone(value))
	err := formatted.Format(options...)
	return formatted, err
}

// MemberNames returns the names in an object in their order, and none for any other value.
func MemberNames(object []byte) (names []string) {
	forEachMember(object, func(name string, _ []byte) { names = append(names, name) })
	return names
}

// Lookalikes returns the members, at any depth, that some parser takes for another member of the same object,
// or for a part of one.
func Lookalikes(value []byte) []string {
	w := lookalikeWalk{scanner: newScanner(value)}
	_ = w.value() // it fails only for a value that is absent
	return w.found
}

type lookalikeWalk struct {
	scanner scanner
	found   []string
}

func (w *lookalikeWalk) value() error {
	switch w.scanner.PeekKind() {
	case jsontext.KindBeginArray:
		return w.scanner.eachItem(w.value)
	case jsontext.KindBeginObject:
		return w.object()
	}
	return w.scanner.skip()
}

func (w *lookalikeWalk) object() error {
	var names []string
	counts := map[string]int{}
	err := w.scanner.eachMember(func(name string) error {
		names = append(names, name)
		counts[fold(name)]++
		return w.value()
	})
	for _, name := range names {
		folded := fold(name)
		end := strings.IndexAny(folded, ".[")
		isPartOfOther := end > 0 && counts[folded[:end]] > 0
		if counts[folded] > 1 || isPartOfOther || name == "__proto__" {
			w.found = append(w.found, name)
		}
	}
	return err
}
