package gateway

import (
	"cmp"
	"context"
	"errors"
	"net/http"

	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/servers/catalog"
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
	filter := current.protected.FilterFor(caller, mcpwire.IsModern(e.out.Header))
	filter.ListExpected = e.isList() || e.comparesTools()
	filter.Unasked = !filter.ListExpected && (e.inFlight.listens || !mcpwire.Answers(data, e.call.ID))

	if err := e.hideChangedTools(current, &filter, data); err != nil {
		return nil, err
	}
	if !needsFilter || !current.protected.Hides(caller) {
		return data, nil
	}
	return filter.Apply(data)
}

// hideChangedTools compares the tools in a message with the catalog.
// Under block, it makes filter hide those that are not accepted as they stand there.
func (e *replyEditor) hideChangedTools(current *server, filter *mcpwire.ListFilter, data []byte) error {
	rules := current.protected.Server
	asksForOtherList := e.isList() && e.call.Method != mcpwire.MethodListTools
	blocks := rules.ToolChanges == policy.ChangesBlock
	if !policy.WatchesChanges(rules.ToolChanges) || (asksForOtherList && !blocks) {
		return nil
	}
	if err := current.syncTools(e.ctx); err != nil && blocks {
		return err
	}
	tools := current.backend.tools
	unaccepted, err := tools.watcher.Compare(e.ctx, catalog.Message{
		Data:   data,
		Search: *filter,
		Reader: catalog.Reader{
			Account: e.caller.Subject,
			User:    cmp.Or(e.caller.User, e.caller.Subject),
			Client:  e.caller.ClientID,
		},
		Refresh: func(ctx context.Context) bool {
			if blocks { // or the very first list would be empty
				tools.awaitStartup(ctx)
			}
			return tools.refresh(ctx)
		},
	})
	if !blocks {
		if err != nil {
			e.noteUncompared("it is not valid JSON")
		}
		return nil
	}
	shows := filter.Shows
	filter.Shows = func(list *mcpwire.List, name string) bool {
		isChanged := list == mcpwire.ToolList && unaccepted[name]
		return !isChanged && shows(list, name)
	}
	return err
}
