package stdio

import (
	"encoding/json"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/usher-mcp/usher/internal/mcpwire"
)

// mirror is a tool's argument that clients repeat in a header.
type mirror struct {
	header string
	path   []string
}

type schema struct {
	Header     string            `json:"x-mcp-header"`
	Properties map[string]schema `json:"properties"`
}

func (s schema) mirrors(path ...string) (found []mirror) {
	for name, property := range s.Properties {
		inner := append(slices.Clone(path), name)
		if property.Header != "" {
			found = append(found, mirror{"Mcp-Param-" + property.Header, inner})
		}
		found = append(found, property.mirrors(inner...)...)
	}
	return found
}

// learnMirrors takes server.mu, and notes the annotations in a page of tools/list.
func (c *child) learnMirrors(response []byte) {
	var tools []struct {
		Name  string `json:"name"`
		Input schema `json:"inputSchema"`
	}
	// A schema of another shape, such as true, is skipped and the rest is still read.
	_ = json.Unmarshal(mcpwire.Member(response, "result", "tools"), &tools)
	for _, tool := range tools {
		found := tool.Input.mirrors("params", "arguments")
		c.server.mu.Lock()
		if delete(c.mirrors, tool.Name); found != nil {
			c.mirrors[tool.Name] = found
		}
		c.server.mu.Unlock()
	}
}

// checkMirrors compares the Mcp-Param headers of a tool call with its arguments.
func (s *Server) checkMirrors(h http.Header, owner Owner, tool string, body []byte) *mcpwire.Error {
	var mirrors []mirror
	s.mu.Lock()
	if c := s.children[address{owner: owner}]; c != nil {
		mirrors = c.mirrors[tool]
	}
	s.mu.Unlock()
	for _, m := range mirrors {
		if !agrees(h.Values(m.header), mcpwire.Member(body, m.path...)) {
			return mcpwire.Errorf(mcpwire.CodeHeaderMismatch, "Header mismatch: %s is missing, or differs from the argument", m.header)
		}
	}
	return nil
}

func agrees(headers []string, value []byte) bool {
	if value == nil || string(value) == "null" {
		return len(headers) == 0
	}
	if len(headers) != 1 || strings.ContainsFunc(headers[0], func(r rune) bool { return r > '~' }) {
		return false
	}
	given, ok := mcpwire.DecodeHeader(headers[0])
	if value[0] == '"' {
		return ok && given == mcpwire.Unquote(value)
	}
	a, errA := strconv.ParseFloat(given, 64)
	b, errB := strconv.ParseFloat(string(value), 64)
	return ok && (given == string(value) || errA == nil && errB == nil && a == b)
}
