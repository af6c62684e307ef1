package mcpwire

import (
	"bytes"
	"fmt"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
)

// List describes one of the lists in which a server says what it offers.
type List struct {
	Method string // that asks for it
	Member string // of the result, which holds the items
	Key    string // the member of an item that names it
}

// The lists.
var (
	ToolList             = &List{MethodListTools, "tools", "name"}
	PromptList           = &List{MethodListPrompts, "prompts", "name"}
	ResourceList         = &List{MethodListResources, "resources", "uri"}
	ResourceTemplateList = &List{MethodListResourceTemplates, "resourceTemplates", "uriTemplate"}

	lists = []*List{ToolList, PromptList, ResourceList, ResourceTemplateList}
)

// ListOf returns the list that method asks for, or nil.
func ListOf(method string) *List {
	for _, list := range lists {
		if list.Method == method {
			return list
		}
	}
	return nil
}

// listUnder returns the list that some client would take a member of a result for, or nil.
func listUnder(member string) *List {
	member = fold(member)
	for _, list := range lists {
		if strings.EqualFold(list.Member, member) {
			return list
		}
	}
	return nil
}

// readsAs reports whether some client would take a member's name for wanted, as Go's takes "Name" for "name".
func readsAs(member, wanted string) bool {
	return member == wanted || strings.EqualFold(fold(member), wanted)
}

// Empty returns the result that lists nothing.
func (l *List) Empty(modern bool) []byte {
	if modern {
		return fmt.Appendf(nil, `{%q:[],"resultType":"complete","ttlMs":0,"cacheScope":"private"}`, l.Member)
	}
	return fmt.Appendf(nil, `{%q:[]}`, l.Member)
}

// ListFilter takes out of a server's messages what one client may not see.
//
// It knows a list by its shape, whatever the request was: a replayed stream has no request, and a server may send
// a list in reply to another request with the same id. A member counts under any name that some client would take for
// its own. A tool's result is left alone, unless ListExpected or Unasked is set.
type ListFilter struct {
	// Shows reports whether the client may see the item with this name. It is "" for an item that has none,
	// or more than one.
	Shows func(list *List, name string) bool
	// ShowsUpdate reports whether the client may learn that the resource at uri has changed.
	ShowsUpdate func(uri string) bool
	// Modern says that the client's revision has cacheScope, which a filtered list then always gets.
	Modern bool
	// ListExpected says that the request asked for a list, so that no result can pass for a tool's.
	ListExpected bool
	// Unasked says that it is not known which request the message answers. That may be one for a list.
	Unasked bool

	// tools, if it is set, receives each entry of each list of tools.
	tools *[][]byte
}

// ToolsIn returns the entries of each list of tools that f would look at in a message or a batch.
// They share its memory.
func (f ListFilter) ToolsIn(messages []byte) (entries [][]byte, err error) {
	f.Shows = func(*List, string) bool { return true }
	f.ShowsUpdate = func(string) bool { return true }
	f.tools = &entries
	_, err = f.Apply(messages)
	return entries, err
}

// Apply returns a message or a batch without what f hides, or nil if that is all of it. It makes one pass, and
// keeps every other byte. A result that holds a list is marked as private, so that no shared cache keeps it.
func (f ListFilter) Apply(messages []byte) ([]byte, error) { return EditEach(messages, f.applyToOne) }

func (f ListFilter) applyToOne(message []byte) ([]byte, error) {
	pass := filterPass{ListFilter: f, scanner: newScanner(message), output: splicer{in: message}}
	if err := pass.message(); err != nil {
		return nil, err
	}
	if err := pass.scanner.end(); err != nil {
		return nil, err
	}
	if pass.method == MethodResourceUpdated && !f.ShowsUpdate(pass.uri) {
		return nil, nil
	}
	return pass.output.bytes(), nil
}

// filterPass is a ListFilter at work on one message.
type filterPass struct {
	ListFilter
	scanner scanner
	output  splicer

	method string
	uri    string // of params

	entries [][]byte // the tools in the current result, if they are asked for
}

func (p *filterPass) message() error {
	s := p.scanner
	if s.PeekKind() == jsontext.KindNull {
		return s.skip()
	}
	return s.eachMember(func(name string) (err error) {
		switch {
		case name == "method":
			var method []byte
			method, err = s.value()
			p.method = Unquote(method)
		case name == "params":
			p.uri, err = s.readLastString("uri")
		case readsAs(name, "result") && s.PeekKind() == jsontext.KindBeginObject:
			err = p.result()
		default:
			err = s.skip()
		}
		return err
	})
}

// result filters the lists in a result. Only at its end is it known whether it is a list, so it may undo its changes.
func (p *filterPass) result() error {
	const private = `"private"`
	s := p.scanner
	unchanged := p.output // a splicer only appends, so an earlier copy of it stays whole
	p.entries = nil
	var hasList, hasCacheScope, isToolResult bool
	err := s.eachMember(func(name string) error {
		isArray := s.PeekKind() == jsontext.KindBeginArray
		if list := listUnder(name); list != nil && isArray {
			hasList = true
			return p.items(list)
		}
		value, err := s.value()
		if err != nil {
			return err
		}
		// PHP writes a list from which it has removed an item as an object, which no client can use.
		if p.ListExpected && listUnder(name) != nil && IsObject(value) {
			hasList = true
			p.output.replace(s.offset()-len(value), s.offset(), []byte("[]"))
		}
		switch name {
		case "content": // a list of content marks a tool's result, whose other members are the tool's own
			isToolResult = isArray && !p.ListExpected && !p.Unasked
		case "cacheScope":
			hasCacheScope = true
			p.output.replace(s.offset()-len(value), s.offset(), []byte(private))
		}
		return nil
	})
	if err != nil {
		return err
	}
	if !hasList || isToolResult {
		p.output = unchanged
		return nil
	}
	if p.tools != nil {
		*p.tools = append(*p.tools, p.entries...)
	}
	if p.Modern && !hasCacheScope {
		closingBrace := s.offset() - 1
		p.output.replace(closingBrace, closingBrace, []byte(`,"cacheScope":`+private))
	}
	return nil
}

// items filters one list. An item is removed together with the comma before it.
func (p *filterPass) items(list *List) error {
	s := p.scanner
	hasRemoved, hasKept := false, false
	return s.eachItem(func() error {
		start := s.offset()
		name, err := s.readSoleString(list.Key)
		if err != nil {
			return err
		}
		if p.tools != nil && list == ToolList {
			p.entries = append(p.entries, bytes.TrimLeft(s.in[start:s.offset()], ", \t\r\n"))
		}
		if !p.Shows(list, name) {
			p.output.replace(start, s.offset(), nil)
			hasRemoved = true
			return nil
		}
		if hasRemoved && !hasKept { // this item has become the first
			p.output.dropComma(start)
		}
		hasKept = true
		return nil
	})
}

// readSoleString reads the next value. If that is an object in which every client finds the same string under name,
// it returns the string, and otherwise "".
func (s scanner) readSoleString(name string) (text string, err error) {
	if s.PeekKind() != jsontext.KindBeginObject {
		return "", s.skip()
	}
	var hasExact, hasAny, differs bool
	err = s.eachMember(func(member string) error {
		value, err := s.value()
		if !readsAs(member, name) {
			return err
		}
		next := Unquote(value)
		differs = differs || (hasAny && next != text)
		hasExact = hasExact || member == name
		hasAny = true
		text = next
		return err
	})
	if differs || !hasExact {
		return "", err
	}
	return text, err
}

// Answers reports whether every client would take a message for the response to the request with this id.
func Answers(message, id []byte) bool {
	var hasID, hasOther bool
	forEachMember(message, func(name string, value []byte) {
		if readsAs(name, "id") {
			hasID = hasID || name == "id"
			hasOther = hasOther || !SameID(value, id)
		}
	})
	return hasID && !hasOther
}

// HasNextPage reports whether the list in a response goes on.
func HasNextPage(response []byte) bool {
	cursor := Member(response, "result", "nextCursor")
	return isNumber(cursor) || Unquote(cursor) != ""
}
