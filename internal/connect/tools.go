package connect

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"golang.org/x/net/http/httpguts"

	"github.com/usher-mcp/usher/internal/mcpwire"
)

const (
	annotation = "x-mcp-header"

	maxPages      = 100
	maxRemembered = 16 << 20 // bytes of tool definitions
)

// mirrors gives the path of the argument that each header repeats. The names are in lower case.
type mirrors map[string][]string

// tools remembers the mirrors of the tools that have any. What it forgets is learnt again after a mismatch.
type tools struct {
	mu     sync.Mutex
	byName map[string]mirrors
	size   int
}

func (t *tools) get(name string) mirrors {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.byName[name]
}

func (t *tools) set(name string, m mirrors, size int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if delete(t.byName, name); len(m) == 0 {
		return
	}
	if t.size += size; t.byName == nil || t.size > maxRemembered {
		t.byName, t.size = map[string]mirrors{}, size
	}
	t.byName[name] = m
}

// learnTools notes the annotations in a page of tools/list, and returns the page without
// the tools whose annotations are invalid. The transport demands that of an HTTP client, which the host is not.
func (r *relay) learnTools(page *message) *message {
	var list []jsontext.Value
	listed := at(page.Result, "tools")
	if json.Unmarshal(listed, &list, lenient) != nil {
		return page
	}
	var kept [][]byte
	for _, tool := range list {
		members, found := object(tool), mirrors{}
		name := text(members["name"])
		var schema any
		_ = json.Unmarshal(members["inputSchema"], &schema, lenient) // a tool without one has no annotations
		if err := found.collect(schema, nil, true); err != nil {
			r.Warn("the tool %.80q is left out: its %s %v", name, annotation, err)
			found = nil
		} else {
			kept = append(kept, tool)
		}
		r.tools.set(name, found, len(tool))
	}
	if len(kept) == len(list) {
		return page
	}
	result := bytes.Replace(page.Result, listed, slices.Concat([]byte("["), bytes.Join(kept, []byte(",")), []byte("]")), 1)
	return &message{part: part{ID: page.ID, Result: result}, raw: bytes.Replace(page.raw, page.Result, result, 1)}
}

// collect adds the annotations in a schema. It is direct if only properties lead to it.
func (m mirrors) collect(schema any, path []string, direct bool) (err error) {
	if list, ok := schema.([]any); ok {
		for _, inner := range list {
			if err := m.collect(inner, path, false); err != nil {
				return err
			}
		}
	}
	keywords, _ := schema.(map[string]any)
	for keyword, value := range keywords {
		switch keyword {
		case annotation:
			err = m.add(value, keywords["type"], path, direct)
		case "properties", "patternProperties", "dependentSchemas", "$defs", "definitions":
			members, _ := value.(map[string]any)
			for name, inner := range members {
				if err := m.collect(inner, append(path, name), direct && keyword == "properties"); err != nil {
					return err
				}
			}
		case "const", "default", "enum", "examples": // data, not schemas
		default:
			err = m.collect(value, path, false)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (m mirrors) add(value, kind any, path []string, direct bool) error {
	name, _ := value.(string)
	if kinds, ok := kind.([]any); ok && len(kinds) == 2 && slices.Contains(kinds, "null") {
		kind = kinds[1-slices.Index(kinds, "null")]
	}
	switch {
	case !httpguts.ValidHeaderFieldName(name):
		return fmt.Errorf("%.40q is not a header's name", name)
	case !direct || len(path) == 0 || len(path) > mcpwire.MaxDepth:
		return fmt.Errorf("%.40q is not on a plain property", name)
	case kind != "string" && kind != "integer" && kind != "boolean":
		return fmt.Errorf("%.40q is not on a string, an integer or a boolean", name)
	case m[strings.ToLower(name)] != nil:
		return fmt.Errorf("%.40q is used twice", name)
	}
	m[strings.ToLower(name)] = slices.Clone(path)
	return nil
}

// listTools reads the list as the host that sent c would, up to the tool that c calls.
func (r *relay) listTools(c *call) error {
	var params struct {
		Meta   map[string]jsontext.Value `json:"_meta"`
		Cursor jsontext.Value            `json:"cursor,omitzero"`
	}
	params.Meta = object(at(c.Params, "_meta"))
	delete(params.Meta, "progressToken")
	name := text(c.Params, "name")
	for range maxPages {
		encoded, err := json.Marshal(params, lenient)
		if err != nil {
			return err
		}
		result, err := r.ask(c.ctx, nil, methodListTools, encoded)
		if err != nil {
			return err
		}
		var page struct {
			Tools []jsontext.Value `json:"tools"`
			Next  jsontext.Value   `json:"nextCursor"`
		}
		if err := json.Unmarshal(result, &page, lenient); err != nil {
			return errors.New("the result is not a list of tools")
		}
		if page.Next.Kind() != '"' || slices.ContainsFunc(page.Tools, func(tool jsontext.Value) bool { return text(tool, "name") == name }) {
			return nil
		}
		params.Cursor = page.Next
	}
	return fmt.Errorf("the list has more than %d pages", maxPages)
}
