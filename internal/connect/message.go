package connect

import (
	"bytes"
	"slices"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/usher-mcp/usher/internal/mcpwire"
)

const (
	methodInitialize  = "initialize"
	methodInitialized = "notifications/initialized"
	methodCancelled   = "notifications/cancelled"
	methodDiscover    = "server/discover"
	methodListen      = "subscriptions/listen"
	methodListTools   = "tools/list"
	methodCallTool    = "tools/call"
)

// lenient leaves it to the two ends to judge each other's JSON.
var lenient = json.JoinOptions(jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true), jsontext.PreserveRawStrings(true))

// part is one JSON-RPC message.
type part struct {
	Version string         `json:"jsonrpc"`
	ID      jsontext.Value `json:"id,omitzero"`
	Method  string         `json:"method,omitzero"`
	Params  jsontext.Value `json:"params,omitzero"`
	Result  jsontext.Value `json:"result,omitzero"`
	Error   jsontext.Value `json:"error,omitzero"`
}

func (p part) hasID() bool      { return p.ID.Kind() == '"' || p.ID.Kind() == '0' }
func (p part) isRequest() bool  { return p.Method != "" && p.ID != nil }
func (p part) isResponse() bool { return p.Method == "" }

// message is a line as it passes. A batch (revision 2025-03-26) has several parts, and its own part is empty.
type message struct {
	part
	raw   []byte
	parts []part
}

func parse(raw []byte) (*message, *mcpwire.Error) {
	m := &message{raw: raw}
	var err error
	if jsontext.Value(raw).Kind() == '[' {
		err = json.Unmarshal(raw, &m.parts, lenient)
	} else {
		err = json.Unmarshal(raw, &m.part, lenient)
		m.parts = []part{m.part}
	}
	if err != nil && !jsontext.Value(raw).IsValid(lenient) {
		return nil, mcpwire.Errorf(mcpwire.CodeParse, "the message is not JSON")
	}
	if err != nil || len(m.parts) == 0 || slices.ContainsFunc(m.parts, func(p part) bool {
		return p.Version != "2.0" || p.isResponse() && p.Result == nil && p.Error == nil || p.isRequest() && !p.hasID()
	}) {
		return nil, mcpwire.Errorf(mcpwire.CodeInvalidRequest, "the message is not JSON-RPC 2.0")
	}
	return m, nil
}

// compose returns a message of the relay's own.
func compose(p part) (_ *message, err error) {
	p.Version = "2.0"
	m := &message{part: p, parts: []part{p}}
	m.raw, err = json.Marshal(p, lenient)
	return m, err
}

// revision returns the one that m names in _meta, as every request does from 2026-07-28 on.
func (m *message) revision() string {
	if m.Method == methodInitialize {
		return ""
	}
	return text(m.Params, "_meta", "io.modelcontextprotocol/protocolVersion")
}

// object returns the members of v, or nil if it is no object.
func object(v jsontext.Value) (members map[string]jsontext.Value) {
	if json.Unmarshal(v, &members, lenient) != nil {
		return nil
	}
	return members
}

// at returns the value at path, or nil.
func at(v jsontext.Value, path ...string) jsontext.Value {
	for _, name := range path {
		v = object(v)[name]
	}
	return v
}

// text returns the string at path, or "".
func text(v jsontext.Value, path ...string) (s string) {
	if json.Unmarshal(at(v, path...), &s, lenient) != nil {
		return ""
	}
	return s
}

// sameID allows for a peer that spells a string or a number in its own way.
func sameID(a, b jsontext.Value) bool {
	if bytes.Equal(a, b) {
		return true
	}
	if a.Kind() == '0' && max(len(a), len(b)) > 15 { // neighbours would be rounded to one number
		return false
	}
	a, b = a.Clone(), b.Clone()
	return a.Canonicalize() == nil && b.Canonicalize() == nil && bytes.Equal(a, b)
}

// leadingID returns the id of a request that is readable only in part, or nil.
func leadingID(raw []byte) jsontext.Value {
	var p part
	_ = json.Unmarshal(raw, &p, lenient) // what precedes the fault is kept
	if !p.hasID() || p.Method == "" {
		return nil
	}
	return p.ID
}
