package gateway

import (
	"errors"
	"net/http"

	"github.com/usher-mcp/usher/internal/mcpwire"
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

// filterLists goes by the rules and the user's groups as they are now, which matters on a long stream.
func (e *replyEditor) filterLists(data []byte) ([]byte, error) {
	needsFilter := e.filters && (e.isList() || mcpwire.MayNeedFilter(data))
	if !needsFilter {
		return data, nil
	}
	current := e.server.current()
	if current == nil {
		return nil, errors.New("the server has been removed")
	}
	caller := e.inFlight.latestCaller()
	if !current.protected.Hides(caller) {
		return data, nil
	}
	modern := mcpwire.IsModern(e.out.Header)
	if e.isList() {
		return current.protected.FilterList(caller, data, modern)
	}
	return current.protected.Filter(caller, data, modern)
}
