package gateway

import (
	"context"
	"errors"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/resource"
)

// This file tells a merge what Usher knows of a member's lists, without a request of the caller's.

// Shows implements backend.Member.
func (a *memberAccess) Shows(ctx context.Context, list *mcpwire.List) (func(name string) bool, error) {
	m, caller, err := a.admitted(ctx)
	if err != nil {
		return nil, err
	}
	isToolList := list == mcpwire.ToolList
	if m.needsConsent(caller) {
		return func(name string) bool { return isToolList && name == backend.ConsentTool }, nil
	}
	if !isToolList {
		shows := m.filterFor(caller, nil, false).Shows
		return func(name string) bool { return shows(list, name) }, nil
	}
	tools, isWithheld, err := m.server.toolsOf(ctx, caller)
	if err != nil {
		return nil, err
	}
	shows := m.filterFor(caller, tools, false).Shows
	return func(name string) bool {
		isLinkTool := name == linkTool && m.server.users != nil
		return isLinkTool || (shows(list, name) && !isWithheld(name))
	}, nil
}

// toolsOf returns the stored tools for a caller, which may be nil, and the test for those blocked for them alone.
func (s *server) toolsOf(
	ctx context.Context, caller *resource.Caller,
) (_ *policy.Catalog, isWithheld func(tool string) bool, _ error) {
	if s.users != nil {
		own, err := s.users.Of(ctx, caller.Subject)
		if err != nil {
			return nil, nil, err
		}
		return own.Catalog, own.IsWithheld, nil
	}
	rules := s.protected.Server
	isWithheld = func(tool string) bool {
		if rules.ToolChanges != policy.ChangesBlock {
			return false
		}
		withheld, err := s.backend.tools.watcher.IsWithheld(ctx, caller.Subject, tool)
		return withheld || err != nil
	}
	return rules.Catalog, isWithheld, s.syncTools(ctx)
}

// Definition implements backend.Member.
func (a *memberAccess) Definition(ctx context.Context, tool string) []byte {
	m, caller, err := a.consented(ctx)
	if err != nil {
		return nil
	}
	protected, err := m.server.protectedFor(ctx, caller)
	if err != nil {
		return nil
	}
	return protected.Server.Catalog.Definition(tool)
}

// Listed implements backend.Member.
func (a *memberAccess) Listed(ctx context.Context, list *mcpwire.List) ([][]byte, error) {
	m, caller, err := a.consented(ctx)
	if err != nil {
		return nil, err
	}
	if list != mcpwire.ToolList || m.server.users != nil {
		return nil, errors.New("Usher's own listing has not found this list")
	}
	if !m.names.Server.Catalog.IsFilled() {
		m.server.backend.tools.await(ctx)
	}
	tools, _, err := m.server.toolsOf(ctx, caller)
	return definitionsIn(tools), err
}

func definitionsIn(tools *policy.Catalog) [][]byte {
	var definitions [][]byte
	for _, tool := range tools.Tools() {
		if definition := tools.Definition(tool.Name); definition != nil { // a new listing may have come meanwhile
			definitions = append(definitions, definition)
		}
	}
	return definitions
}

// Instructions implements backend.Member.
func (a *memberAccess) Instructions(context.Context) string { return "" }

// Version implements backend.Member.
func (a *memberAccess) Version(context.Context) string { return a.latest().settings }
