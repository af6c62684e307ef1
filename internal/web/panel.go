package web

// Panel is a page of /account or /admin: a stack of sections.
type Panel struct {
	Title         string
	Tabs          []Link // none outside /admin
	Links         []Link // beside the title
	Notice, Error string
	Secret        string // shown this once
	Sections      []Section

	User, CSRF string
	Admin      bool
}

// Link is a link, or one of a row of tabs.
type Link struct {
	Text, To string
	Current  bool
}

// Section shows those of its parts that are set, in this order.
type Section struct {
	Heading string
	Text    string
	Figures []Cell // Text is the number, and Note what it counts
	Facts   []Fact
	Plot    *Plot
	Form    *Form
	Answer  *Cell // to a Form that asks a question
	Table   *Table
	Actions []Action
	Links   []Link
}

// Fact is a line of a description list.
type Fact struct {
	Name string
	Cell
}

// Cell is a value, with what belongs to it.
type Cell struct {
	Text   string
	To     string // where Text links to
	Code   bool
	Tight  bool // Text must not wrap
	Badges []Badge
	Links  []Link
	Note   string
	Button *Button
}

// Badge is a word that stands out. Tone is "calm", "danger", or empty for a warning.
type Badge struct{ Text, Tone string }

// Button is a form that is one button.
type Button struct {
	Text, Action string
	Of           string // what it acts on, for those who do not see its row
	Name, Value  string // a hidden field, if any
	Danger       bool
	Confirm      string // the label of a box, the field confirm, that must be ticked first
	CSRF         string
}

// Action is a Button with what it will do.
type Action struct {
	Effect string
	Button
}

// Table is one page of a list.
type Table struct {
	Columns     []string
	Rows        [][]Cell
	Empty       string // said in place of no rows
	First, Next string // the addresses of those pages, if they are others
}

// Form is a form with fields. Without CSRF it is a query, and sent by GET.
type Form struct {
	Action, CSRF string
	Fields       []Field
	Submit       string
}

// Field is a form's control. Type is that of an input, or textarea, select or checkboxes; empty means text.
type Field struct {
	Name, Label, Type string
	Value, Hint       string
	Required          bool
	Autocomplete      string // empty means off
	Options           []Option
}

// Option is one entry of a select, or one checkbox.
type Option struct {
	Value, Label, Note string
	Chosen             bool
}
