package merge

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/oauth"
)

// maxInstructionRunes bounds the instructions of each member, so that one cannot crowd out the others.
const maxInstructionRunes = 16 << 10

// initialize opens no member's session, and stores nothing: the handle carries what the client has said.
func (r *request) initialize() *http.Response {
	reply := r.answer(r.standIn().InitializeResult(r.Body))
	reply.Header.Set(mcpwire.HeaderSession, newHandle(mcpwire.HandshakeOf(r.Body)))
	return reply
}

func (r *request) discover() *http.Response {
	const offersModern = true
	return r.answer(r.standIn().DiscoverResult(offersModern))
}

// standIn declares everything, since the members that are up, or that admit the caller, may change in a session.
func (r *request) standIn() mcpwire.StandIn {
	return mcpwire.StandIn{Name: r.merge.config.Settings().Name, Instructions: r.instructions(), PassesAll: true}
}

// instructions joins those of the caller's members. They speak of tools by the members' own names, so each gets a
// heading that gives the prefix.
func (r *request) instructions() string {
	ctx, cancel := context.WithTimeout(r.ctx, listWait)
	defer cancel()
	members := r.Members.All()
	sections := make([]string, len(members))
	var waits sync.WaitGroup
	for i, m := range members {
		if m.NeedsConsent() {
			continue
		}
		waits.Go(func() {
			if text := strings.TrimSpace(m.Instructions(ctx)); text != "" {
				const format = "# The server whose tools and prompts begin with %s_\n\n%.*s"
				sections[i] = fmt.Sprintf(format, m.Names().Prefix, maxInstructionRunes, text)
			}
		})
	}
	waits.Wait()
	return strings.Join(slices.DeleteFunc(sections, func(section string) bool { return section == "" }), "\n\n")
}

// newHandle returns ID.HANDSHAKE. The gateway seals that for its owner. Clients hold handles across an upgrade,
// so this form must not change.
func newHandle(handshake mcpwire.Handshake) string {
	plain, _ := json.Marshal(handshake) // the request has been read as JSON
	return oauth.NewID() + "." + base64.RawURLEncoding.EncodeToString(plain)
}

// readHandle is the inverse of newHandle. It refuses the handle of a backend that had the merge's URL before.
func readHandle(handle string) (id string, handshake mcpwire.Handshake, _ error) {
	id, encoded, _ := strings.Cut(handle, ".")
	plain, err := base64.RawURLEncoding.DecodeString(encoded)
	if err != nil || json.Unmarshal(plain, &handshake) != nil || !mcpwire.HasSessions(handshake.Revision) {
		return "", handshake, backend.ErrNoSession
	}
	return id, handshake, nil
}
