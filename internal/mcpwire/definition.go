package mcpwire

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"errors"

	"github.com/go-json-experiment/json/jsontext"
)

// DefinitionDigest identifies a tool's whole entry in tools/list. The order of members, white space and the choice of
// escapes do not count. Numbers count as they are written, since rounding could make two of them one.
func DefinitionDigest(definition []byte) string {
	sum := sha256.Sum256(normalize(definition))
	return hex.EncodeToString(sum[:])
}

// IndentDefinition writes what DefinitionDigest identifies with one value on each line.
func IndentDefinition(definition []byte) string {
	normal := normalize(definition)
	indented, err := jsontext.AppendFormat(nil, normal, jsontext.WithIndent("  "), jsontext.PreserveRawStrings(true),
		jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
	if err != nil {
		return string(normal)
	}
	return string(indented)
}

// normalize sorts the members. A definition that parsers read in different ways, because it repeats a member or is
// not UTF-8, loses only its white space: there the order and the spelling may decide what a client sees.
func normalize(definition []byte) []byte {
	sorted, err := jsontext.AppendFormat(nil, definition, jsontext.ReorderRawObjects(true))
	if err == nil {
		return sorted
	}
	compact := jsontext.Value(bytes.Clone(definition))
	if err := compact.Compact(); err != nil {
		return definition
	}
	return compact
}

// HashWithoutID hashes a response but for its id, which differs with each request. It parses only the few members
// before and after the result. If it finds no id there, it hashes everything.
func HashWithoutID(response []byte) (sum [sha256.Size]byte) {
	start, end := idBeforeResult(response)
	if end == 0 {
		start, end = idAfterResult(response)
	}
	var position [8]byte
	binary.BigEndian.PutUint64(position[:], uint64(start)) //nolint:gosec // an offset is not negative
	h := sha256.New()
	h.Write(position[:])
	h.Write(response[:start])
	h.Write(response[end:])
	h.Sum(sum[:0])
	return sum
}

// maxEnvelope is how far from either end of a response its id is looked for.
const maxEnvelope = 512

// idBeforeResult returns the bounds of an id that only jsonrpc comes before, or zeros.
func idBeforeResult(response []byte) (start, end int) {
	s := newScanner(response[:min(len(response), maxEnvelope)])
	_ = s.eachMember(func(name string) error { // any error ends the search
		if name != "id" && name != "jsonrpc" {
			return errFound
		}
		value, err := s.value()
		if err != nil || name != "id" {
			return err
		}
		if IsString(value) || isNumber(value) {
			start, end = s.offset()-len(value), s.offset()
		}
		return errFound
	})
	return start, end
}

var errFound = errors.New("the search has ended")

// idAfterResult returns the bounds of an id that is one of the last members of a response, or zeros.
func idAfterResult(response []byte) (start, end int) {
	tailStart := max(0, len(response)-maxEnvelope)
	name := bytes.LastIndex(response[tailStart:], []byte(`"id"`))
	if name < 0 || !bytes.HasSuffix(trimSpaceAtEnd(response[:tailStart+name]), []byte(",")) {
		return 0, 0
	}
	// If the rest is an object by itself, it is the end of the outermost one.
	rest := append([]byte("{"), response[tailStart+name:]...)
	if !jsontext.Value(rest).IsValid() {
		return 0, 0
	}
	start, end = idBeforeResult(rest)
	if end == 0 {
		return 0, 0
	}
	shift := tailStart + name - len("{")
	return start + shift, end + shift
}
