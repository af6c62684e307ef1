package gateway

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"hash"
	"strings"
	"sync"

	"github.com/usher-mcp/usher/internal/keys"
	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/resource"
)

// The purposes of handles. One that was sealed for one purpose opens for no other.
// Clients hold handles across an upgrade, so these texts must not change.
const (
	forSession = "session"
	// A session whose events the backend keeps. Earlier releases sealed every session for this purpose.
	forReplayingSession = "Mcp-Session-Id"
	forNoSession        = "no session"     // Usher's own stand-in for a session, where the backend has none
	forClientSession    = "client session" // at a server with user_auth
	forBackendSession   = "backend session"
	forFollowUp         = "follow-up"
	forEndpoint         = "endpoint"
	forTask             = "task"
	forTaskCursor       = "task cursor"
	forRequestState     = "request state"
	forEvent            = "event"
	forSharedEvent      = "shared event"
	forServerRequest    = "server request"
	forProgress         = "progress"
	forClientRequest    = "client request"
)

// handles binds what a backend hands out, such as the id of a session or a task, to the user and client
// that it was given to. A client sees TAG.ID, so nothing is stored and any replica can check it.
type handles struct {
	resource string
	macs     sync.Pool // of *mac
	cipher   keys.Secret
}

// mac is a keyed hash with a buffer, which are pooled so that a tag allocates little.
type mac struct {
	hash.Hash
	scratch []byte
}

func newHandles(key keys.Secret, resourceURL string) *handles {
	h := &handles{resource: resourceURL, cipher: key.For("encrypted handles")}
	h.macs.New = func() any { return &mac{Hash: hmac.New(sha256.New, key[:])} }
	return h
}

// seal binds id to c.
func (h *handles) seal(c *resource.Caller, purpose, id string) string {
	return h.tag(c, purpose, id) + "." + id
}

// open returns the backend's id, if it was sealed for c.
func (h *handles) open(c *resource.Caller, purpose, sealed string) (id string, ok bool) {
	tag, id, hasTag := strings.Cut(sealed, ".")
	if !hasTag || !oauth.Equal(tag, h.tag(c, purpose, id)) {
		return "", false
	}
	return id, true
}

// sealEvent is seal with the tag at the end, so that the ids of a stream keep their order.
func (h *handles) sealEvent(c *resource.Caller, purpose, id string) string {
	return id + "~" + h.tag(c, purpose, id)
}

// openEvent is the inverse of sealEvent.
func (h *handles) openEvent(c *resource.Caller, purpose, sealed string) (id string, ok bool) {
	id = sealed[:max(0, strings.LastIndexByte(sealed, '~'))]
	return id, oauth.Equal(sealed, h.sealEvent(c, purpose, id))
}

// tag is the MAC of id with its server, owner and purpose. Each part has its length before it, so none can shift.
func (h *handles) tag(c *resource.Caller, purpose, id string) string {
	m, _ := h.macs.Get().(*mac)
	defer h.macs.Put(m)
	m.Reset()
	for _, part := range [...]string{h.resource, c.Subject, c.StableClientID(), purpose, id} {
		m.scratch = binary.AppendUvarint(m.scratch[:0], uint64(len(part)))
		m.scratch = append(m.scratch, part...)
		m.Write(m.scratch)
	}
	const tagSize = 18
	return base64.RawURLEncoding.EncodeToString(m.Sum(m.scratch[:0])[:tagSize])
}

// sealValue is seal for a JSON value of any type. The result is a JSON string that needs no escapes,
// so every parser writes it back with the same bytes.
func (h *handles) sealValue(c *resource.Caller, purpose string, value []byte) []byte {
	return mcpwire.Quote(h.seal(c, purpose, base64.RawURLEncoding.EncodeToString(bytes.TrimSpace(value))))
}

// openValue is the inverse of sealValue.
func (h *handles) openValue(c *resource.Caller, purpose string, sealed []byte) (value []byte, ok bool) {
	encoded, ok := h.open(c, purpose, mcpwire.Unquote(sealed))
	if !ok {
		return nil, false
	}
	value, err := base64.RawURLEncoding.DecodeString(encoded)
	return value, err == nil
}

// encrypt is seal for a handle that even c may not read.
func (h *handles) encrypt(c *resource.Caller, purpose, id string) string {
	return h.cipher.Seal([]byte(id), h.label(c, purpose))
}

// decrypt is the inverse of encrypt.
func (h *handles) decrypt(c *resource.Caller, purpose, encrypted string) (id string, ok bool) {
	plain, err := h.cipher.Open(encrypted, h.label(c, purpose))
	return string(plain), err == nil
}

func (h *handles) label(c *resource.Caller, purpose string) string {
	return fmt.Sprintf("%q %q %q %q", h.resource, c.Subject, c.StableClientID(), purpose)
}
