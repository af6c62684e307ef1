package gateway

import (
	"cmp"
	"context"
	"errors"
	"net/http"

	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/resource"
	"github.com/usher-mcp/usher/internal/servers/catalog"
	"github.com/usher-mcp/usher/internal/support/mask"
)

// filtersReply reports whether the lists in the reply must be looked at.
func (x *exchange) filtersReply(isStream bool) bool {
	// A stream that listens always filters, since a reload may bring rules while it is open.
	mayOutliveRules := isStream && x.inFlight.listens
	return x.server.protected.Hides(x.Caller) || mayOutliveRules
}

// isList reports whether the reply must be a list, of which the caller may see only a part.
func (e *replyEditor) isList() bool {
	if e.status != http.StatusOK {
		return false
	}
	return e.call.Method == mcpwire.MethodListTasks || (e.filters && mcpwire.ListOf(e.call.Method) != nil)
}

// comparesTools reports whether the reply is a list of tools that is to be compared with the catalog.
// Unless the reply is filtered too, it passes even if that cannot be done.
func (e *replyEditor) comparesTools() bool {
	isToolList := e.call.Method == mcpwire.MethodListTools && e.status < http.StatusMultipleChoices
	return isToolList && policy.WatchesChanges(e.server.protected.Server.ToolChanges)
}

// noteUncompared logs that the reply passes without a comparison, if it should have had one.
func (e *replyEditor) noteUncompared(cause string) {
	if !e.comparesTools() {
		return
	}
	e.server.backend.tools.logUncompared.Do(func() {
		e.server.log.WarnContext(e.ctx, "a list of tools has passed without a check for changes",
			"server", e.server.name, "cause", cause)
	})
}

// reasonToHoldForTools adds to reasonToHold what tool_changes asks for.
func (e *replyEditor) reasonToHoldForTools(firstPart []byte) holdReason {
	// On a GET stream any message may answer a request for a list, even one that begins like a tool's result.
	mayBeList := e.out.Method == http.MethodGet && mcpwire.MayHaveList(firstPart)
	switch {
	case e.server.protected.Server.ToolChanges == policy.ChangesBlock: // a list and its id may come last
		return holdToCheck
	case mayBeList && e.server.protected.Hides(e.caller):
		return holdToCheck
	case mayBeList, e.comparesTools():
		return holdToSeal // without room it passes
	}
	return noReason
}

// filterLists goes by the rules and the user's groups as they are now, which matters on a long stream.
func (e *replyEditor) filterLists(data []byte) ([]byte, error) {
	needsFilter := e.filters && (e.isList() || mcpwire.MayNeedFilter(data))
	if !needsFilter && !e.comparesTools() {
		return data, nil
	}
	current := e.server.current()
	if current == nil && !needsFilter {
		return data, nil
	}
	if current == nil {
		return nil, errors.New("the server has been removed")
	}
	caller := e.inFlight.latestCaller()
	search := mcpwire.ListFilter{ListExpected: e.isList() || e.comparesTools()}
	search.Unasked = !search.ListExpected && (e.inFlight.listens || !mcpwire.Answers(data, e.call.ID))
	hidden, err := e.changedTools(current, search, data)
	if err != nil {
		return nil, err
	}
	if !needsFilter || (!current.protected.Hides(caller) && caller.Via == nil) {
		return data, nil
	}

	filter, err := current.filterFor(e.ctx, caller, mcpwire.IsModern(e.out.Header))
	if err != nil {
		return nil, err
	}
	filter.ListExpected = search.ListExpected
	filter.Unasked = search.Unasked
	shows := filter.Shows
	filter.Shows = func(list *mcpwire.List, name string) bool {
		isChanged := list == mcpwire.ToolList && hidden[name]
		return !isChanged && shows(list, name)
	}
	return filter.Apply(data)
}

// filterFor returns the filter for caller, by their latest tools.
func (s *server) filterFor(ctx context.Context, caller *resource.Caller, modern bool) (mcpwire.ListFilter, error) {
	protected, err := s.protectedFor(ctx, caller)
	if err != nil {
		return mcpwire.ListFilter{}, err
	}
	if caller.Via == nil {
		return protected.FilterFor(caller, modern), nil
	}
	m := s.memberIn(caller.Via.Resource)
	if m == nil {
		return mcpwire.ListFilter{}, errLeftMerge
	}
	return m.filterFor(caller.Via.Caller, protected.Server.Catalog, modern), nil
}

// protectedFor returns the resource with the latest tools of caller.
func (s *server) protectedFor(ctx context.Context, caller *resource.Caller) (*resource.Protected, error) {
	if s.users == nil {
		return s.protected, nil
	}
	own, err := s.users.Of(ctx, caller.Subject)
	if err != nil {
		return nil, err
	}
	return s.protected.WithCatalog(own.Catalog), nil
}

// changedTools compares the tools in a message with the catalog.
// Under block, it returns the names of those that are not accepted as they stand there.
func (e *replyEditor) changedTools(current *server, search mcpwire.ListFilter, data []byte) (map[string]bool, error) {
	rules := current.protected.Server
	asksForOtherList := e.isList() && e.call.Method != mcpwire.MethodListTools
	blocks := rules.ToolChanges == policy.ChangesBlock
	if !policy.WatchesChanges(rules.ToolChanges) || (asksForOtherList && !blocks) {
		return nil, nil
	}
	message := catalog.Message{
		Data:   data,
		Search: search,
		Reader: catalog.Reader{
			Account: e.caller.Subject,
			User:    cmp.Or(e.caller.User, e.caller.Subject),
			Client:  e.caller.ClientID,
		},
	}
	compare := e.compareWithCatalog
	if current.users != nil {
		compare = e.compareWithUserTools
	}
	unaccepted, err := compare(current, message)
	if blocks {
		return unaccepted, err
	}
	if err != nil {
		e.noteUncompared("it is not valid JSON, or the stored tools cannot be read")
	}
	return nil, nil
}

func (e *replyEditor) compareWithCatalog(current *server, m catalog.Message) (unaccepted map[string]bool, _ error) {
	blocks := current.protected.Server.ToolChanges == policy.ChangesBlock
	if err := current.syncTools(e.ctx); err != nil && blocks {
		return nil, err
	}
	tools := current.backend.tools
	m.Refresh = func(ctx context.Context) bool {
		if blocks { // or the very first list would be empty
			tools.awaitStartup(ctx)
		}
		return tools.refresh(ctx)
	}
	return tools.watcher.Compare(e.ctx, m)
}

func (e *replyEditor) compareWithUserTools(current *server, m catalog.Message) (unaccepted map[string]bool, _ error) {
	if e.out.Credential != nil { // what differs is stored
		masker := mask.New(e.out.Credential.Value)
		m.Mask = func(definition []byte) []byte { return maskDefinition(masker, definition) }
	}
	m.Refresh = func(ctx context.Context) bool { return current.refreshUserTools(ctx, m.Reader.Account) }
	return current.users.Compare(e.ctx, m)
}
