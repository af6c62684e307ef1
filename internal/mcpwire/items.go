package mcpwire

import "bytes"

// This file prepares the items of one server's list to stand beside those of others.

// appPaths are the places in a tool's _meta that name the page of its MCP App.
var appPaths = []Path{{"ui", "resourceUri"}, {"ui/resourceUri"}, {"openai/outputTemplate"}}

// NameOf returns an item's name or URI. It is "" if the item has none, or if two clients could read different ones.
func (l *List) NameOf(item []byte) string {
	name, err := newScanner(item).readSoleString(l.Key)
	if err != nil {
		return ""
	}
	return name
}

// Rename returns an item under another name or URI, with changeURI applied to the page of a tool's MCP App.
//
// Clients refuse a whole list for one item that is misshapen. So a value of the wrong shape is left out, and the
// result is nil if the item lacks one that it must have.
func (l *List) Rename(item []byte, name string, changeURI func(string) string) []byte {
	if !isWithinLimits(item) {
		return nil
	}
	renamed := appendMember([]byte("{"), l.Key, Quote(name))
	isUsable := l == PromptList
	forEachMember(itemShape(item), func(member string, value []byte) {
		if readsAs(member, l.Key) {
			return
		}
		switch {
		case l != ToolList:
			isUsable = isUsable || member == "name"
		case member == "inputSchema":
			value = withObjectType(value)
			isUsable = true
		case member == "_meta":
			value = changeAppURIs(value, changeURI)
		}
		renamed = appendMember(renamed, member, value)
	})
	if !isUsable {
		return nil
	}
	return append(renamed, '}')
}

// withObjectType says of an input schema what is true of all arguments, and what clients demand it to say.
func withObjectType(schema []byte) []byte {
	object := []byte(`"object"`)
	if bytes.Equal(Member(schema, "type"), object) {
		return schema
	}
	return WithMember(schema, object, "type")
}

func changeAppURIs(meta []byte, change func(string) string) []byte {
	for _, path := range appPaths {
		if uri := StringMember(meta, path...); uri != "" {
			meta = Replace(meta, Quote(change(uri)), path...)
		}
	}
	return meta
}

// Of returns the result that lists items.
func (l *List) Of(items [][]byte, modern bool) []byte {
	return Replace(l.Empty(modern), Array(items), l.Member)
}

// Capability returns the name of the capability with which a server declares the list.
func (l *List) Capability() string {
	if l == ResourceTemplateList {
		return ResourceList.Member
	}
	return l.Member
}
