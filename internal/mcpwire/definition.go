package mcpwire

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"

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
