package merge

import (
	"encoding/base64"
	"encoding/json"
	"strings"

	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/oauth"
)

// This file keeps the members' ids apart. Each id carries all that is needed to route it, so any replica can.
// Clients and members hold them across an upgrade, so these forms must not change.

// idSeparator is in no prefix, and in no Tag of a connection.
const idSeparator = ":"

// mergedID returns what the merge calls a member's task or elicitation. Those may outlast a connection.
func mergedID(prefix, own string) string { return prefix + idSeparator + own }

// splitID is the inverse of mergedID. own is "" for any other id.
func splitID(id string) (prefix, own string) {
	prefix, own, _ = strings.Cut(id, idSeparator)
	return prefix, own
}

// memberID is the id or the progress token of a member's request to the client.
type memberID struct {
	prefix string
	tag    string // of the connection, since a member's next session counts from the start again
	own    []byte // as the member has written it
}

// forClient returns id as a JSON string.
func (id memberID) forClient() []byte {
	return mcpwire.Quote(mergedID(id.prefix, id.tag+idSeparator+string(id.own)))
}

// readMemberID is the inverse of forClient.
func readMemberID(value []byte) (_ memberID, ok bool) {
	prefix, rest := splitID(mcpwire.Unquote(value))
	tag, own := splitID(rest)
	id := memberID{prefix: prefix, tag: tag, own: []byte(own)}
	return id, json.Valid(id.own) && isID(id.own)
}

// sealProgress returns the token that a member gets for the client's. Progress may come on any stream, and for a task
// long after its call. The seal shows that it is about a call which that member was sent.
func (s *session) sealProgress(prefix string, token []byte) []byte {
	encoded := base64.RawURLEncoding.EncodeToString(token)
	return mcpwire.Quote(encoded + idSeparator + s.progressSeal(prefix, encoded))
}

// openProgress is the inverse of sealProgress.
func (s *session) openProgress(prefix string, sealed []byte) (token []byte, ok bool) {
	encoded, seal := splitID(mcpwire.Unquote(sealed))
	token, err := base64.RawURLEncoding.DecodeString(encoded)
	return token, err == nil && oauth.Equal(seal, s.progressSeal(prefix, encoded))
}

func (s *session) progressSeal(prefix, encoded string) string {
	const length = 22 // 132 bits
	return s.merge.config.Key.MAC("progress " + s.id + " " + prefix + " " + encoded)[:length]
}

// idAt returns the id under which a member knows a request of the client's in a session. A member that keeps no
// session for it cannot tell it from those of the owner's other sessions, and would cancel the wrong one.
func (s *session) idAt(c *connection, id []byte) []byte {
	if c.Session != "" || c.sse != nil {
		return id
	}
	return mcpwire.Quote("usher-" + s.id + idSeparator + idKey(id))
}

// isID reports whether a JSON value can be an id or a progress token.
func isID(value []byte) bool { return mcpwire.Head{ID: value}.HasID() }

// idKey is the same for each way to write one string.
func idKey(id []byte) string {
	if mcpwire.IsString(id) {
		return "'" + mcpwire.Unquote(id)
	}
	return string(id)
}
