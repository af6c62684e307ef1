package gateway

import (
	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/resource"
)

// decideWithLatestTools decides again where the decision may rest on a catalog that is behind. A tool may be new,
// and once it is listed a scope such as mcp:tools:read may stand for it, in a token or in the rules.
func (x *exchange) decideWithLatestTools(denial *resource.Denial) *resource.Denial {
	rules := x.server.protected.Server
	isBehind := false
	switch x.Call.Method {
	case mcpwire.MethodListTools:
		isBehind = denial == nil && len(rules.Catalog.Tools()) == 0 && rules.DependsOnCatalog()
	case mcpwire.MethodCallTool:
		_, listed := rules.Catalog.Tool(x.Call.Name.Value)
		isMalformed := denial != nil && denial.Decision == resource.Malformed
		isBehind = !listed && !isMalformed && (needsStepUp(denial) || rules.DependsOnCatalog())
	}
	if !isBehind {
		return denial
	}
	x.server.backend.tools.await(x.HTTP.Context())
	return x.server.protected.Decide(x.Caller, x.Call, x.HTTP.Header)
}
