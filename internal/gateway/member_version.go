package gateway

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"net/http"
	"sync"
	"time"
	"weak"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/resource"
	"github.com/usher-mcp/usher/internal/servers/catalog"
)

// This file tells a merge when a member's lists may have changed. It goes by what they hold, and not by the counters
// of the catalogs, which also move with each reload and with what other users' lists have shown.

// Version implements backend.Member. During an outage it stays as it was.
func (a *memberAccess) Version(ctx context.Context) string {
	rights, _ := a.access.latestRights(ctx)
	caller := rights.caller
	m := rights.merge.memberAt(a.first.server.resource)
	if m == nil || !m.admits(caller) {
		return ""
	}
	lists := "needs consent"
	if !m.needsConsent(caller) {
		lists = m.server.versionOfLists(ctx, caller)
	}
	parts, _ := json.Marshal([]any{m.settings, lists, caller.Who, caller.MaxScopes}) // strings and booleans encode
	return digestOf(parts)
}

// Link implements backend.Member.
func (a *memberAccess) Link(ctx context.Context) string {
	m, caller, err := a.consented(ctx)
	if err != nil || m.server.users == nil {
		return ""
	}
	own, err := m.server.linkedTools(ctx, caller)
	if err != nil {
		return ""
	}
	return own.LinkID
}

func (s *server) versionOfLists(ctx context.Context, caller *resource.Caller) string {
	if s.users != nil {
		return s.versionOfUserLists(ctx, caller)
	}
	l := s.backend.tools
	l.watcher.SyncIfPossible(ctx)
	generation := l.watcher.Generation()
	tools := l.toolsDigest.Load()
	if tools == nil || tools.generation != generation {
		tools = &catalogDigest{generation: generation, digest: digestOfTools(s.protected.Server)}
		l.toolsDigest.Store(tools)
	}
	return fmt.Sprint(tools.digest, l.offer.Load().digestOfLists(), l.recoveries.Load())
}

// catalogDigest stands for the tools of one generation of a catalog.
type catalogDigest struct {
	generation int64
	digest     string
}

func digestOfTools(s *policy.Server) string {
	var parts [][]byte
	for _, tool := range s.Catalog.Tools() {
		parts = append(parts, s.Catalog.Definition(tool.Name), fmt.Append(nil, tool.ReadOnly, s.IsBlocked(tool.Name)))
	}
	return digestOf(parts...)
}

func (o *offer) digestOfLists() string {
	if o == nil {
		return ""
	}
	return o.digest
}

func digestOf(parts ...[]byte) string {
	h := sha256.New()
	for _, part := range parts {
		h.Write(binary.AppendUvarint(nil, uint64(len(part))))
		h.Write(part)
	}
	return hex.EncodeToString(h.Sum(nil)[:16])
}

// userVersion is the version of one user's lists, which all of their streams share, since it takes two queries.
type userVersion struct {
	mu        sync.Mutex
	checkedAt time.Time
	version   string

	tools       weak.Pointer[catalog.UserTools] // from which toolsDigest was made
	toolsDigest string
}

func (s *server) versionOfUserLists(ctx context.Context, caller *resource.Caller) string {
	v := &s.listerOf(caller.Subject).version
	v.mu.Lock()
	defer v.mu.Unlock()
	if time.Since(v.checkedAt) < pollInterval {
		return v.version
	}
	own, err := s.linkedTools(ctx, caller)
	switch {
	case needsUser(err):
		v.version = "not linked"
	case err == nil:
		if v.tools.Value() != own {
			v.tools = weak.Make(own)
			v.toolsDigest = digestOfTools(s.protected.Server.WithCatalog(own.Catalog))
		}
		v.version = own.LinkID + v.toolsDigest + s.userOfferOf(caller.Subject, own.LinkID).digestOfLists()
	}
	v.checkedAt = time.Now()
	return v.version
}

// noteFailure has a member listed whose backend has failed a request. If it is down, the lister then keeps trying,
// and so finds out soon when it is back.
func (s *server) noteFailure(err error) {
	isListedCheaply := s.users == nil && !s.backend.info.StartsProcesses
	if isListedCheaply && oauth.AsError(err).Status == http.StatusBadGateway {
		s.backend.tools.askUnlessRecent()
	}
}
