package mcpwire

import (
	"bytes"
	"fmt"
	"net/http"
	"slices"
)

// This file takes a client's request across the divide between the revisions with sessions and those without.

const (
	metaClientInfo = "io.modelcontextprotocol/clientInfo"
	// MetaLogLevel is where a request asks for log messages, from 2026-07-28 on.
	MetaLogLevel = "io.modelcontextprotocol/logLevel"

	appsExtension = "io.modelcontextprotocol/ui"
)

// modernMeta lists the members of _meta that stand in for a session.
var modernMeta = []string{MetaVersion, MetaClientCapabilities, metaClientInfo, MetaLogLevel}

// HasSessions reports whether a revision is a known one that begins with initialize.
func HasSessions(revision string) bool { return slices.Contains(revisionsWithSessions, revision) }

// ModernHandshakeOf is HandshakeOf for any request of 2026-07-28, each of which says who its client is.
func ModernHandshakeOf(request []byte) Handshake {
	meta := Member(request, "params", "_meta")
	return newHandshake(Modern, Member(meta, MetaClientCapabilities), Member(meta, metaClientInfo))
}

// Across returns h for a server on the other side of the divide. Each side has its own way to ask a client for
// sampling, elicitation and roots, and to run tasks, so none of those is offered. MCP Apps work on both.
func (h Handshake) Across() Handshake {
	if h.Revision == Modern {
		h.Revision = LastWithSessions
	} else {
		h.Revision = Modern
	}
	apps := Member(h.Capabilities, "extensions", appsExtension)
	h.Capabilities = []byte("{}")
	if IsObject(apps) {
		h.Capabilities = fmt.Appendf(nil, `{"extensions":{%q:%s}}`, appsExtension, apps)
	}
	return h
}

// WithModernMeta returns a request that says what h says in its _meta. logLevel may be "".
func WithModernMeta(request []byte, h Handshake, logLevel string) ([]byte, error) {
	request, err := WithoutModernMeta(request)
	if err != nil {
		return nil, err
	}
	request = WithMember(request, Quote(h.Revision), PathVersion...)
	request = WithMember(request, h.Capabilities, "params", "_meta", MetaClientCapabilities)
	request = WithMember(request, encode(h.Client), "params", "_meta", metaClientInfo)
	if logLevel != "" {
		request = WithMember(request, Quote(logLevel), "params", "_meta", MetaLogLevel)
	}
	return request, nil
}

// WithoutModernMeta is the inverse of WithModernMeta.
func WithoutModernMeta(request []byte) ([]byte, error) {
	edits := make([]Edit, len(modernMeta))
	for i, name := range modernMeta {
		edits[i] = Edit{Path: Path{"params", "_meta", name}, Change: Remove}
	}
	return EditClientMessage(request, edits...)
}

// WithMember returns an object with value at path. What is missing on the way, or is no object, becomes one.
func WithMember(object, value []byte, path ...string) []byte {
	if len(path) == 0 {
		return value
	}
	if !IsObject(object) {
		object = []byte("{}")
	}
	start, end := locate(object, path[:1])
	inner := WithMember(object[start:end], value, path[1:]...)
	if end > 0 {
		return slices.Concat(object[:start], inner, object[end:])
	}
	_, rest, _ := bytes.Cut(object, []byte("{"))
	var comma []byte
	if !bytes.HasPrefix(bytes.TrimSpace(rest), []byte("}")) {
		comma = []byte(",")
	}
	return slices.Concat([]byte("{"), Quote(path[0]), []byte(":"), inner, comma, rest)
}

// CheckModernRequest is RequireModernHeaders for a server that answers the request itself, and so also demands
// a revision that it has, and the client's capabilities.
func (c *Call) CheckModernRequest(h http.Header) *Error {
	if err := c.RequireModernHeaders(h); err != nil {
		return err
	}
	if revision := h.Get(HeaderVersion); revision != Modern {
		return UnsupportedRevision(revision)
	}
	if !IsObject(Member(c.meta, MetaClientCapabilities)) {
		return Errorf(CodeInvalidParams, "params._meta lacks %s", MetaClientCapabilities)
	}
	return nil
}

// UnsupportedRevision returns the error that names the revisions which a client may choose from.
func UnsupportedRevision(requested string) *Error {
	err := Errorf(CodeUnsupportedVersion, "Unsupported protocol version")
	err.Data = &ErrorData{Supported: slices.Concat([]string{Modern}, revisionsWithSessions), Requested: requested}
	return err
}
