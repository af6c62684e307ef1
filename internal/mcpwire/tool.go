package mcpwire

// Tool is what Usher reads of one entry in tools/list.
type Tool struct {
	Name, Title, Description string

	ReadOnly    bool // readOnlyHint is plainly true
	Destructive bool // it has hints, is not read-only, and destructiveHint is not plainly false
}

// ReadTool reads each member by itself, so that an odd one costs no other. Text of another type counts as absent,
// and a hint that cannot be read counts as the one that promises least. An entry that is no tool has no Name.
//
// Of two names the last counts. A ListFilter hides such an entry.
func ReadTool(definition []byte) Tool {
	var t Tool
	var hints [][]byte
	forEachMember(definition, func(name string, value []byte) {
		switch name {
		case ToolList.Key:
			t.Name = Unquote(value)
		case "title":
			t.Title = Unquote(value)
		case "description":
			t.Description = Unquote(value)
		case "annotations":
			hints = append(hints, value)
		}
	})
	if len(hints) != 1 {
		return t
	}
	hasHints := IsObject(hints[0]) || (IsArray(hints[0]) && isEmptyArray(hints[0])) // PHP writes {} so
	t.ReadOnly = isOnly(hints[0], "readOnlyHint", "true")
	t.Destructive = hasHints && !t.ReadOnly && !isOnly(hints[0], "destructiveHint", "false")
	return t
}

// isOnly reports whether object has the member name, and never with another value than want.
func isOnly(object []byte, name, want string) bool {
	var hasWanted, hasOther bool
	forEachMember(object, func(member string, value []byte) {
		if member == name {
			hasWanted = hasWanted || string(value) == want
			hasOther = hasOther || string(value) != want
		}
	})
	return hasWanted && !hasOther
}

// forEachMember visits nothing if object is a value of another kind.
func forEachMember(object []byte, visit func(name string, value []byte)) {
	s := newScanner(object)
	_ = s.eachMember(func(name string) error {
		value, err := s.value()
		if err == nil {
			visit(name, value)
		}
		return err
	})
}
