package gateway

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/resource"
	"github.com/usher-mcp/usher/internal/servers/catalog"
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
	s := m.server
	var items [][]byte
	if list == mcpwire.ToolList {
		items, err = s.listedTools(ctx, caller)
	} else {
		items, err = s.offeredList(ctx, caller, list)
	}
	switch {
	case !needsUser(err):
		return items, s.config.Secrets.HideInError(err)
	case list != mcpwire.ToolList:
		return nil, nil
	}
	return mcpwire.Items(mcpwire.Member(mcpwire.ListOfOneTool(linkTool, s.noticeFor(err).text(), false), list.Member))
}

func (s *server) listedTools(ctx context.Context, caller *resource.Caller) ([][]byte, error) {
	if s.users != nil {
		return s.listedUserTools(ctx, caller)
	}
	if err := s.syncTools(ctx); err != nil {
		return nil, err
	}
	tools := s.protected.Server.Catalog
	if len(tools.Tools()) == 0 {
		if err := s.backend.tools.awaitSuccess(ctx); err != nil {
			return nil, err
		}
	}
	return definitionsIn(tools), nil
}

func (s *server) listedUserTools(ctx context.Context, caller *resource.Caller) ([][]byte, error) {
	own, err := s.linkedTools(ctx, caller)
	if err != nil {
		return nil, err
	}
	if own.Catalog != nil {
		return definitionsIn(own.Catalog), nil
	}
	if err := s.awaitUserTools(ctx, caller.Subject, own, listingNeed{wait: listTimeout}); err != nil {
		return nil, err
	}
	own, err = s.users.Of(ctx, caller.Subject)
	if err != nil {
		return nil, err
	}
	return definitionsIn(own.Catalog), nil
}

// linkedTools returns the stored tools of a caller whose link works.
func (s *server) linkedTools(ctx context.Context, caller *resource.Caller) (*catalog.UserTools, error) {
	if err := s.checkLink(ctx, caller); err != nil {
		return nil, err
	}
	return s.users.Of(ctx, caller.Subject)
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

func (s *server) offeredList(ctx context.Context, caller *resource.Caller, list *mcpwire.List) ([][]byte, error) {
	found, err := s.offerFor(ctx, caller, list)
	if err != nil {
		return nil, err
	}
	items, isKnown := found.lists[list]
	if !isKnown {
		return nil, fmt.Errorf("the listing has not found this list: %w", cmp.Or(found.failure, errNotAsked))
	}
	return items, nil
}

var errNotAsked = errors.New("only a command is asked for it")

// Instructions implements backend.Member.
func (a *memberAccess) Instructions(ctx context.Context) string {
	m, caller, err := a.consented(ctx)
	if err != nil {
		return ""
	}
	found, err := m.server.offerFor(ctx, caller, nil)
	if err != nil {
		return ""
	}
	return found.instructions
}
