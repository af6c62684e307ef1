package mcpwire

import (
	"encoding/json"
	"fmt"
)

// These bound a Handshake.
const (
	maxCapabilitiesSize = 512
	maxClientInfoRunes  = 64
)

// Handshake is what a client has said at initialize, cut down to a size that a header can carry.
// It lets an intermediary open another session for that client. The JSON names are those of the request's params.
type Handshake struct {
	Revision     string          `json:"protocolVersion"`
	Capabilities json.RawMessage `json:"capabilities"`
	Client       implementation  `json:"clientInfo"`
}

// HandshakeOf reads an initialize request that Read has passed.
func HandshakeOf(request []byte) Handshake {
	params := Member(request, "params")
	return newHandshake(revisionFor(request), Member(params, "capabilities"), Member(params, "clientInfo"))
}

func newHandshake(revision string, capabilities, clientInfo []byte) Handshake {
	ofClient := func(member string) string {
		return fmt.Sprintf("%.*s", maxClientInfoRunes, StringMember(clientInfo, member))
	}
	return Handshake{
		Revision:     revision,
		Capabilities: boundedCapabilities(capabilities),
		Client:       implementation{Name: ofClient("name"), Version: ofClient("version")},
	}
}

// boundedCapabilities leaves out what has no fixed size if the whole is too large, and then everything.
func boundedCapabilities(declared []byte) []byte {
	if len(declared) > maxCapabilitiesSize {
		declared, _ = EditServerMessage(declared, // after an error there is no object
			Edit{Path: Path{"experimental"}, Change: Remove}, Edit{Path: Path{"extensions"}, Change: Remove})
	}
	if len(declared) > maxCapabilitiesSize || !IsObject(declared) {
		return []byte("{}")
	}
	return declared
}

// Request returns the initialize request with this id.
func (h Handshake) Request(id []byte) Message {
	return Message{Head: Head{ID: id, Method: MethodInitialize}, Params: encode(h)}
}

// UndeclaredLists returns the methods of the lists of prompts and resources for which the result of initialize
// declares no capability.
func UndeclaredLists(result []byte) (methods []string) {
	if !IsObject(Member(result, "capabilities", PromptList.Member)) {
		methods = append(methods, MethodListPrompts)
	}
	if !IsObject(Member(result, "capabilities", ResourceList.Member)) {
		methods = append(methods, MethodListResources, MethodListResourceTemplates)
	}
	return methods
}
