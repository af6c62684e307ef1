package resource

import (
	"bytes"
	"encoding/json"
	"regexp"
	"slices"

	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/policy"
)

// Hides reports whether replies to c must go through Filter.
func (g *Protected) Hides(c *Caller) bool {
	return g.Server.Rules != nil || g.HideUnscoped || len(c.MaxScopes) > 0
}

// IsList reports whether method lists tools, prompts or resources.
func IsList(method string) bool { return listOf(method) >= 0 }

var (
	telltales = [][]byte{[]byte(`"tools"`), []byte(`"prompts"`), []byte(`"resource`)}
	listStart = regexp.MustCompile(`"(tools|prompts|resources|resourceTemplates)"\s*:\s*\[`)
	content   = regexp.MustCompile(`"(content|structuredContent|contents|messages)"\s*:`)
)

// MayList is a quick test that is true of every message that Filter would change.
// Lists are known by their shape, not by the request: a replayed stream has no
// request, and a server may send a reply to another request with the same id.
func MayList(message []byte) bool {
	return slices.ContainsFunc(telltales, func(t []byte) bool { return bytes.Contains(message, t) }) || bytes.Contains(message, []byte(`/updated"`))
}

// BeginsList is MayList for the first part of a message that is too large to parse on suspicion.
func BeginsList(head []byte) bool { return listStart.Match(Envelope(head)) }

// Envelope returns the first part of a message up to its content, in which any text may stand.
func Envelope(head []byte) []byte {
	if at := content.FindIndex(head); at != nil {
		return head[:at[0]]
	}
	return head
}

// object keeps the members that Usher does not know as they are.
type object = map[string]json.RawMessage

// Filter returns a server's message without what c may not see, or nil if that is all of it.
func (g *Protected) Filter(c *Caller, message []byte, modern bool) ([]byte, error) {
	return mcpwire.EditEach(message, func(one []byte) ([]byte, error) { return g.filter(c, one, modern) })
}

func (g *Protected) filter(c *Caller, message []byte, modern bool) ([]byte, error) {
	var m, result object
	if err := json.Unmarshal(message, &m); err != nil {
		return nil, err
	}
	if member(message, "method") == "notifications/resources/updated" && !g.may(c, policy.ResourceURIs, member(m["params"], "uri")) {
		return nil, nil
	}
	// A list of content marks a tool's result, whose other members are the tool's own.
	if json.Unmarshal(m["result"], &result) != nil || bytes.HasPrefix(result["content"], []byte("[")) {
		return message, nil
	}
	filtered := false
	for _, l := range lists {
		var items []json.RawMessage
		if json.Unmarshal(result[l.member], &items) != nil || items == nil {
			continue
		}
		shows := g.shownTo(c, l.kind)
		items = slices.DeleteFunc(items, func(item json.RawMessage) bool { return !shows(member(item, l.key)) })
		result[l.member], filtered = encode(items), true
	}
	if !filtered {
		return message, nil
	}
	if modern || result["cacheScope"] != nil {
		result["cacheScope"] = json.RawMessage(`"private"`)
	}
	m["result"] = encode(result)
	return encode(m), nil
}

// shownTo returns a test of whether c may see a name in a list of this kind.
func (g *Protected) shownTo(c *Caller, kind policy.Kind) func(name string) bool {
	allowed := func(name string) bool { return name != "" && g.may(c, kind, name) }
	if kind != policy.Tools || !g.HideUnscoped {
		return allowed
	}
	held := g.Server.Coverage(c.Scopes)
	return func(name string) bool { return allowed(name) && held.CoversTool(name) }
}

// member returns an object's string member of exactly this name, or "".
func member(raw json.RawMessage, name string) (text string) {
	var o object
	if json.Unmarshal(raw, &o) == nil {
		_ = json.Unmarshal(o[name], &text)
	}
	return text
}

func encode[T object | []json.RawMessage](v T) []byte {
	var b bytes.Buffer
	e := json.NewEncoder(&b)
	e.SetEscapeHTML(false)
	_ = e.Encode(v) // every part has been parsed
	return bytes.TrimSpace(b.Bytes())
}
