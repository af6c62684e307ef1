package mcpwire

import (
	"bytes"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
)

// AnyMember in a Path stands for every member of an object.
const AnyMember = "*"

// Path leads to a member of a message, by the names of the objects around it.
type Path []string

// Edit changes the member at Path, unless that is absent or null.
type Edit struct {
	Path Path
	// Change is given the member's value as it was written. It returns the new one, or nil to remove the member.
	Change func(value []byte) ([]byte, error)
}

// Remove is the Change that removes a member.
func Remove([]byte) ([]byte, error) { return nil, nil }

// EditClientMessage applies edits to a message that Read has passed, and keeps every other byte.
//
// A client may try to hide a member from an edit. So a name that some parser would take for the one in
// a path is edited too, and a list in place of an object is an error, since some parsers read it as one.
func EditClientMessage(message []byte, edits ...Edit) ([]byte, error) {
	e := editor{in: message, untrusted: true}
	return e.run(edits)
}

// EditServerMessage applies edits to the members that have exactly their paths, and keeps every other byte.
func EditServerMessage(message []byte, edits ...Edit) ([]byte, error) {
	e := editor{in: message}
	return e.run(edits)
}

// EditEach calls change for a server's message, or for each one in a batch of revision 2025-03-26.
// A message for which change returns nil is left out, and if none is left the result is nil.
func EditEach(messages []byte, change func(message []byte) ([]byte, error)) ([]byte, error) {
	if !bytes.HasPrefix(bytes.TrimSpace(messages), []byte("[")) {
		return change(messages)
	}
	kept, err := EditList(messages, func(message []byte) ([]byte, error) { return EditEach(message, change) })
	if err != nil || string(kept) == "[]" {
		return nil, err
	}
	return kept, nil
}

// EditList calls change for each item of a JSON array, and leaves out those for which it returns nil.
func EditList(list []byte, change func(item []byte) ([]byte, error)) ([]byte, error) {
	var items []json.RawMessage
	if err := json.Unmarshal(list, &items); err != nil {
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
	return slices.Concat([]byte("["), bytes.Join(kept, []byte(",")), []byte("]")), nil
}

// editor makes one pass over a message. Until the first change it copies nothing.
type editor struct {
	in        []byte
	untrusted bool

	decoder *jsontext.Decoder
	out     []byte
	copied  int // how much of in is accounted for in out
}

func (e *editor) run(edits []Edit) ([]byte, error) {
	e.decoder = newLenientDecoder(e.in)
	if err := e.value(edits, 0); err != nil {
		return nil, err
	}
	if e.copied == 0 {
		return e.in, nil
	}
	return append(e.out, e.in[e.copied:]...), nil
}

func (e *editor) offset() int { return int(e.decoder.InputOffset()) }

// splice puts with in the place of in[start:end], of which a first part may be gone already.
func (e *editor) splice(start, end int, with []byte) {
	e.out = append(e.out, e.in[e.copied:max(start, e.copied)]...)
	e.out = append(e.out, with...)
	e.copied = end
}

// value reads the next value, to which the first depth names of each edit's path have led.
func (e *editor) value(edits []Edit, depth int) error {
	kind := e.decoder.PeekKind()
	if kind == '{' && len(edits) > 0 {
		return e.object(edits, depth)
	}
	value, err := e.decoder.ReadValue()
	// An empty list is how PHP writes an empty object.
	if err == nil && kind == '[' && e.untrusted && len(edits) > 0 && len(bytes.TrimSpace(value[1:])) > 1 {
		return fmt.Errorf("the member that may hold %s must be an object", edits[0].Path[depth])
	}
	return err
}

func (e *editor) object(edits []Edit, depth int) error {
	if _, err := e.decoder.ReadToken(); err != nil {
		return err
	}
	// Whether every member so far has been removed, so that the next one must lose its comma.
	emptied := false
	for first := true; e.decoder.PeekKind() != '}'; first = false {
		start := e.offset()
		name, err := e.decoder.ReadToken()
		if err != nil {
			return err
		}
		if emptied {
			e.splice(start, start+bytes.IndexByte(e.in[start:], ',')+1, nil)
		}
		removed, err := e.member(e.matching(edits, depth, name.String()), depth+1)
		if err != nil {
			return err
		}
		if removed {
			e.splice(start, e.offset(), nil)
		}
		emptied = removed && (first || emptied)
	}
	_, err := e.decoder.ReadToken()
	return err
}

// matching returns the edits whose path has name at depth.
func (e *editor) matching(edits []Edit, depth int, name string) (matches []Edit) {
	if e.untrusted {
		name = fold(name)
	}
	for _, edit := range edits {
		wanted := edit.Path[depth]
		if wanted == AnyMember || wanted == name || e.untrusted && strings.EqualFold(fold(wanted), name) {
			matches = append(matches, edit)
		}
	}
	return matches
}

// member reads a member's value, and changes it if a path ends there.
func (e *editor) member(edits []Edit, depth int) (removed bool, _ error) {
	i := slices.IndexFunc(edits, func(edit Edit) bool { return len(edit.Path) == depth })
	if i < 0 {
		return false, e.value(edits, depth)
	}
	value, err := e.decoder.ReadValue()
	if err != nil || value.Kind() == 'n' {
		return false, err
	}
	changed, err := edits[i].Change(value)
	if err != nil {
		return false, err
	}
	if changed != nil && !bytes.Equal(changed, value) {
		e.splice(e.offset()-len(value), e.offset(), changed)
	}
	return changed == nil, nil
}
