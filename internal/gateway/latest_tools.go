package gateway

import (
	"context"
	"net/http"

	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/resource"
	"github.com/usher-mcp/usher/internal/servers/catalog"
)

// watcherAfter returns the Watcher of before, or else a new one. It outlasts a change of the backend, as tokens do.
func (s *server) watcherAfter(before *server) *catalog.Watcher {
	if before != nil {
		return before.backend.tools.watcher
	}
	return catalog.NewWatcher(s.Catalogs, s.resource, s.Audit)
}

// watchTools puts tool_changes in force, starts from the stored tools, and has the backend listed.
func (s *server) watchTools() {
	if s.isMerge() {
		return
	}
	if s.users != nil {
		s.users.Configure(s.protected.Server)
		return
	}
	tools := s.backend.tools
	tools.watcher.Configure(s.protected.Server)
	tools.watcher.SyncIfPossible(context.Background())
	tools.serveMerges(s.isMember)
	tools.start()
}

// SyncTools catches every catalog up with the store.
func (g *Gateway) SyncTools(ctx context.Context) error {
	for _, s := range g.table.Load().servers {
		if s.users != nil || s.isMerge() { // a user's tools are read when they are needed, and a merge has none
			continue
		}
		if err := s.backend.tools.watcher.Sync(ctx); err != nil {
			return err
		}
	}
	return nil
}

// syncTools catches the catalog up with the store. Another issuer's tokens need no store,
// so unless changes are blocked, such a server goes on without one.
func (s *server) syncTools(ctx context.Context) error {
	watcher := s.backend.tools.watcher
	if s.otherIssuer == nil || s.protected.Server.ToolChanges == policy.ChangesBlock {
		return watcher.Sync(ctx)
	}
	watcher.SyncIfPossible(ctx)
	return nil
}

// decideWithLatestTools decides again where the decision may rest on a catalog that is behind: the backend or another
// process may have changed it. Then it refuses a tool that is blocked for the caller alone.
func (x *exchange) decideWithLatestTools(denial *resource.Denial) *resource.Denial {
	if x.IsUnreadable {
		return denial
	}
	if x.server.users != nil {
		denial = x.decideWithUserTools(denial)
	} else {
		denial = x.decideWithSharedTools(denial)
	}
	if x.via != nil {
		return x.decideAlsoByMerge(denial)
	}
	return denial
}

// decideWithSharedTools is decideWithLatestTools for a server without user_auth.
func (x *exchange) decideWithSharedTools(denial *resource.Denial) *resource.Denial {
	isCall := x.Call.Method == mcpwire.MethodCallTool
	if !isCall && x.Call.Method != mcpwire.MethodListTools {
		return denial
	}
	s := x.server
	ctx := x.HTTP.Context()
	tools := s.backend.tools
	if err := s.syncTools(ctx); err != nil {
		return x.denyWithoutTools(err)
	}
	denial = x.decideIfToolsChanged(denial)
	needsListing := x.needsListing(denial)
	switch {
	case needsListing && isCall && denial == nil:
		tools.awaitBriefly(ctx)
	case needsListing:
		tools.await(ctx)
	case isCall && !tools.hasAttempted.Load() && x.restsOnStoredTool():
		tools.awaitStartup(ctx)
	}
	denial = x.decideIfToolsChanged(denial)

	// A caller is not asked to step up for a tool that would be refused afterwards.
	mayPass := denial == nil || needsStepUp(denial)
	if !isCall || !mayPass || s.protected.Server.ToolChanges != policy.ChangesBlock {
		return denial
	}
	isWithheld, err := tools.watcher.IsWithheld(ctx, x.Caller.Subject, x.Call.Name.Value)
	switch {
	case err != nil:
		return x.denyWithoutTools(err)
	case isWithheld:
		return s.protected.ForbidChangedTool(x.Call.Name.Value, mcpwire.IsModern(x.HTTP.Header))
	}
	return denial
}

// denyWithoutTools answers while it is not known which tools have changed.
func (x *exchange) denyWithoutTools(cause error) *resource.Denial {
	s := x.server
	s.logOutage.Do(func() { s.log.ErrorContext(x.HTTP.Context(), "cannot decide", "server", s.name, "error", cause) })
	return &resource.Denial{
		Decision: resource.Forbidden,
		Reason:   "the database is away, so it is not known which tools have changed",
		Status:   http.StatusServiceUnavailable,
		Error:    mcpwire.Errorf(mcpwire.CodeInternal, "Temporarily unavailable; try again"),
	}
}

// decideIfToolsChanged returns denial, unless the catalog has changed since that was decided.
func (x *exchange) decideIfToolsChanged(denial *resource.Denial) *resource.Denial {
	generation := x.server.backend.tools.watcher.Generation()
	if generation == x.toolsGeneration {
		return denial
	}
	x.toolsGeneration = generation
	return x.server.protected.Decide(x.Caller, x.Call, x.HTTP.Header)
}

// needsListing reports whether a new listing could change the decision. A tool may be new, and once it is listed a
// scope such as mcp:tools:read may stand for it, in a token or in the rules. A blocked one may have changed back.
func (x *exchange) needsListing(denial *resource.Denial) bool {
	rules := x.server.protected.Server
	if x.Call.Method == mcpwire.MethodListTools {
		return denial == nil && len(rules.Catalog.Tools()) == 0 && x.dependsOnCatalog()
	}
	if denial != nil && denial.Decision == resource.Malformed {
		return false
	}
	tool := x.Call.Name.Value
	_, listed := rules.Catalog.Tool(tool)
	return rules.IsBlocked(tool) || (!listed && (needsStepUp(denial) || x.dependsOnCatalog()))
}

// dependsOnCatalog reports whether the server's settings look at its tools, or those of the merge on the way to it.
func (x *exchange) dependsOnCatalog() bool {
	return x.server.protected.Server.DependsOnCatalog() || (x.via != nil && x.via.member.mergeNeedsTools)
}

// restsOnStoredTool reports whether a call's tool could be refused if it had changed while Usher was not running.
func (x *exchange) restsOnStoredTool() bool {
	rules := x.server.protected.Server
	if rules.ToolChanges == policy.ChangesBlock {
		return true
	}
	tool, _ := rules.Catalog.Tool(x.Call.Name.Value)
	return tool.ReadOnly && (x.Caller.DependsOnReadOnlyMarks() || x.dependsOnCatalog())
}
