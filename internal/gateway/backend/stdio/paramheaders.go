package stdio

import (
	"net/http"

	"github.com/usher-mcp/usher/internal/mcpwire"
)

// A stdio server sees no headers, so checking the Mcp-Param headers of a tool call falls to this package.

// learnParamHeaders takes server.mu. It notes which headers the tools in a page of tools/list ask for.
func (c *child) learnParamHeaders(result []byte) {
	tools, _ := mcpwire.Items(mcpwire.Member(result, mcpwire.ToolList.Member)) // none if it is no list
	for _, tool := range tools {
		name := mcpwire.StringMember(tool, mcpwire.ToolList.Key)
		headers, _ := mcpwire.ParamHeadersOf(tool) // leaving out a tool that breaks the rules is the client's job
		c.server.mu.Lock()
		if headers == nil {
			delete(c.paramHeaders, name)
		} else {
			c.paramHeaders[name] = headers
		}
		c.server.mu.Unlock()
	}
}

// checkParamHeaders compares the headers of a tool call with its arguments, if its process has listed the tool.
func (s *Server) checkParamHeaders(h http.Header, at address, tool string, body []byte) *mcpwire.Error {
	var headers []mcpwire.ParamHeader
	s.mu.Lock()
	if c := s.children[at]; c != nil {
		headers = c.paramHeaders[tool]
	}
	s.mu.Unlock()
	return mcpwire.CheckParamHeaders(h, headers, body)
}
