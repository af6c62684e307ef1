package connect

import (
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/usher-mcp/usher/internal/mcpwire"
)

const (
	maxPages      = 100
	maxRemembered = 16 << 20 // bytes of tool definitions
)

// toolHeaders remembers the Mcp-Param headers of the tools that have any.
// When it is full it forgets them all, and they are learnt again after a mismatch.
type toolHeaders struct {
	mu     sync.Mutex
	byName map[string][]mcpwire.ParamHeader
	size   int
}

func (t *toolHeaders) get(name string) []mcpwire.ParamHeader {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.byName[name]
}

// set records the headers of a tool whose definition has this size.
func (t *toolHeaders) set(name string, headers []mcpwire.ParamHeader, size int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(headers) == 0 {
		delete(t.byName, name)
		return
	}
	if t.byName == nil || t.size+size > maxRemembered {
		t.byName = map[string][]mcpwire.ParamHeader{}
		t.size = 0
	}
	t.byName[name] = headers
	t.size += size
}

// learnTools notes the headers in a page of tools/list, and returns the page without the tools whose
// x-mcp-header is invalid. The transport demands that of an HTTP client, which the host is not.
func (r *relay) learnTools(page *line) *line {
	tools, err := mcpwire.Items(mcpwire.Member(page.Result, mcpwire.ToolList.Member))
	if err != nil {
		return page
	}
	var valid [][]byte
	for _, tool := range tools {
		name := mcpwire.StringMember(tool, mcpwire.ToolList.Key)
		headers, err := mcpwire.ParamHeadersOf(tool)
		if err != nil {
			r.Warn("the tool %.80q is left out: %v", name, err)
			headers = nil
		} else {
			valid = append(valid, tool)
		}
		r.tools.set(name, headers, len(tool))
	}
	if len(valid) == len(tools) {
		return page
	}
	result := mcpwire.Replace(page.Result, mcpwire.Array(valid), mcpwire.ToolList.Member)
	raw := mcpwire.Replace(page.raw, result, mcpwire.PathResult...)
	return &line{Message: mcpwire.Response(page.ID, result), raw: raw}
}

// listTools reads the list as the host that sent c would, up to the page with the tool that c calls.
func (r *relay) listTools(c *call) error {
	meta, err := c.MetaWithoutProgress()
	if err != nil {
		return err
	}
	name := c.Name()
	isCalled := func(tool []byte) bool { return mcpwire.StringMember(tool, mcpwire.ToolList.Key) == name }

	var cursor []byte
	for range maxPages {
		result, err := r.ask(c.ctx, nil, mcpwire.MethodListTools, mcpwire.ListParams(meta, cursor))
		if err != nil {
			return err
		}
		tools, err := toolsIn(result)
		if err != nil {
			return err
		}
		cursor = mcpwire.NextCursor(result)
		if cursor == nil || slices.ContainsFunc(tools, isCalled) {
			return nil
		}
	}
	return fmt.Errorf("the list has more than %d pages", maxPages)
}

// toolsIn returns the tools of one page. A server written in Go may give null for none.
func toolsIn(result []byte) ([][]byte, error) {
	list := mcpwire.Member(result, mcpwire.ToolList.Member)
	if mcpwire.IsObject(result) && (list == nil || mcpwire.IsNull(list)) {
		return nil, nil
	}
	tools, err := mcpwire.Items(list)
	if err != nil {
		return nil, errors.New("the result is not a list of tools")
	}
	return tools, nil
}
