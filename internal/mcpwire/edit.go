package mcpwire

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/go-json-experiment/json/jsontext"
)

// AnyMember in the Path of an Edit stands for every member of an object.
const AnyMember = "*"

// Change is given a value as it was written. It returns the new one, or nil to remove it.
type Change func(value []byte) ([]byte, error)

// Edit changes the member at Path, unless that is absent or null.
type Edit struct {
	Path   Path
	Change Change
}

// Remove is the Change that removes a member.
func Remove([]byte) ([]byte, error) { return nil, nil }

// EditClientMessage applies edits to a message that Read has passed, and keeps every other byte.
//
// A client may try to hide a member from an edit. So a name that some parser would take for the one in
// a path is edited too, and a list in place of an object is an error, since some parsers read it as one.
func EditClientMessage(message []byte, edits ...Edit) ([]byte, error) {
	return applyEdits(message, edits, true)
}

// EditServerMessage applies edits to the members that have exactly their paths, and keeps every other byte.
func EditServerMessage(message []byte, edits ...Edit) ([]byte, error) {
	return applyEdits(message, edits, false)
}

// EditEach calls change for a server's message, or for each one in a batch of revision 2025-03-26.
// A message for which change returns nil is left out, and if none is left the result is nil.
func EditEach(messages []byte, change Change) ([]byte, error) {
	if !IsArray(messages) {
		return change(messages)
	}
	kept, err := EditList(messages, func(message []byte) ([]byte, error) { return EditEach(message, change) })
	if err != nil || string(kept) == "[]" {
		return nil, err
	}
	return kept, nil
}

// EditList calls change for each item of a JSON array, and leaves out those for which it returns nil.
func EditList(list []byte, change Change) ([]byte, error) {
	items, err := Items(list)
	if err != nil {
		return nil, err
	}
	var kept [][]byte
	for _, item := range items {
		changed, err := change(item)
		if err != nil {
			return nil, err
		}
		if changed != nil {
			kept = append(kept, changed)
		}
	}
	return Array(kept), nil
}

// editor applies edits in one pass over a message.
type editor struct {
	scanner    scanner
	output     splicer
	fromClient bool
}

func applyEdits(message []byte, edits []Edit, fromClient bool) ([]byte, error) {
	e := editor{scanner: newScanner(message), output: splicer{in: message}, fromClient: fromClient}
	if err := e.value(edits, 0); err != nil {
		return nil, err
	}
	return e.output.bytes(), nil
}

// value reads the next value. It lies depth objects deep, and edits are those whose paths go on into it.
func (e *editor) value(edits []Edit, depth int) error {
	if len(edits) == 0 {
		return e.scanner.skip()
	}
	if e.scanner.PeekKind() == jsontext.KindBeginObject {
		return e.object(edits, depth)
	}
	value, err := e.scanner.value()
	if err != nil {
		return err
	}
	// An empty list is let through, because that is how PHP writes an empty object.
	if e.fromClient && IsArray(value) && !isEmptyArray(value) {
		return fmt.Errorf("the member that may hold %s must be an object", edits[0].Path[depth])
	}
	return nil
}

func isEmptyArray(array []byte) bool { return string(bytes.TrimSpace(array[1:])) == "]" }

// object reads the next value, which is an object. A member is removed together with the comma before it.
func (e *editor) object(edits []Edit, depth int) error {
	hasRemoved, hasKept := false, false
	return e.scanner.eachElement(jsontext.KindBeginObject, errNotObject, func() error {
		start := e.scanner.offset()
		name, err := e.scanner.ReadToken()
		if err != nil {
			return err
		}
		if hasRemoved && !hasKept { // this member has become the first
			e.output.dropComma(start)
		}
		removed, err := e.member(e.matching(edits, depth, name.String()), depth+1)
		if err != nil {
			return err
		}
		if removed {
			e.output.replace(start, e.scanner.offset(), nil)
			hasRemoved = true
		} else {
			hasKept = true
		}
		return nil
	})
}

// matching returns the edits whose path has name at depth.
func (e *editor) matching(edits []Edit, depth int, name string) (matches []Edit) {
	if e.fromClient {
		name = fold(name)
	}
	for _, edit := range edits {
		wanted := edit.Path[depth]
		isLookalike := e.fromClient && foldsTo(wanted, name)
		if wanted == AnyMember || wanted == name || isLookalike {
			matches = append(matches, edit)
		}
	}
	return matches
}

// member reads a member's value, and changes it if a path ends there. Removing it is left to the caller.
func (e *editor) member(edits []Edit, depth int) (removed bool, _ error) {
	ending := slices.IndexFunc(edits, func(edit Edit) bool { return len(edit.Path) == depth })
	if ending < 0 {
		return false, e.value(edits, depth)
	}
	value, err := e.scanner.value()
	if err != nil || IsNull(value) {
		return false, err
	}
	changed, err := edits[ending].Change(value)
	if err != nil {
		return false, err
	}
	if changed == nil {
		return true, nil
	}
	if !bytes.Equal(changed, value) {
		end := e.scanner.offset()
		e.output.replace(end-len(value), end, changed)
	}
	return false, nil
}
