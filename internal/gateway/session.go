package gateway

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"hash"
	"net/http"
	"strings"
	"sync"

	"github.com/usher-mcp/usher/internal/gate"
	"github.com/usher-mcp/usher/internal/oauth"
)

const sessionHeader = "Mcp-Session-Id"

// sessions binds a backend's session ids to the user and client that they were
// given to. A client sees TAG.ID, so nothing is stored and any replica can check it.
type sessions struct {
	resource string
	macs     sync.Pool // of *mac
}

type mac struct {
	hash.Hash
	scratch []byte
}

func newSessions(key []byte, resource string) *sessions {
	key = bytes.Clone(key)
	return &sessions{resource: resource, macs: sync.Pool{New: func() any { return &mac{Hash: hmac.New(sha256.New, key)} }}}
}

// seal binds id to c. It opens only for the same purpose.
func (s *sessions) seal(c *gate.Caller, purpose, id string) string {
	m, _ := s.macs.Get().(*mac)
	defer s.macs.Put(m)
	b := m.scratch[:0]
	for _, part := range [...]string{s.resource, c.Subject, c.Holder(), purpose, id} {
		b = append(binary.AppendUvarint(b, uint64(len(part))), part...)
	}
	m.Reset()
	m.Write(b)
	b = m.Sum(b[:0])
	const tagSize = 18
	b = base64.RawURLEncoding.AppendEncode(b, b[:tagSize])
	m.scratch = append(append(b, '.'), id...)
	return string(m.scratch[sha256.Size:])
}

// open returns the backend's id. Another's session is answered like one that
// has ended, which tells a client to start its own.
func (s *sessions) open(c *gate.Caller, purpose, sealed string) (string, error) {
	_, id, _ := strings.Cut(sealed, ".")
	if !oauth.Equal(sealed, s.seal(c, purpose, id)) {
		return "", oauth.Errorf(oauth.InvalidRequest, "no such session; initialize again").WithStatus(http.StatusNotFound)
	}
	return id, nil
}
