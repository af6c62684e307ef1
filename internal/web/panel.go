package web

import (
	"slices"

	"github.com/usher-mcp/usher/internal/web/snippets"
)

// Panel is a page of /account or /admin: a stack of sections.
type Panel struct {
	Title      string
	Tabs       []Link // the navigation; there is none outside /admin
	Links      []Link // shown beside the title
	Notice     string // says what an action has done
	Error      string // says why a form was refused
	Secret     string // a new secret, which is shown only this once
	SecretName string // what it is; empty means a client secret
	Sections   []Section

	// These are for the foot of the page.
	User  string // who is signed in
	CSRF  string // for the sign-out form
	Admin bool   // the user is offered the link to /admin
}

// HasCopyButtons is part of pageWithCopyButtons.
func (p Panel) HasCopyButtons() bool {
	return p.Secret != "" || slices.ContainsFunc(p.Sections, func(s Section) bool { return len(s.Snippets) > 0 })
}

// Link is a link, or one of a row of tabs.
type Link struct {
	Text, To string
	Current  bool
}

// Section shows those of its parts that are set, in this order.
type Section struct {
	ID        string // the target of links to it, if any
	Heading   string
	Views     []Link // beside Heading: the ways in which the section can be shown
	Text      string
	Alerts    []Alert
	Figures   []Cell // Text is the number, and Note what it counts
	Facts     []Fact
	Verbatim  string // somebody else's text, with every space and in the order of its characters
	Snippets  []snippets.Snippet
	Plots     *Plots
	Form      *Form
	Answer    *Cell // the answer to a Form that asks a question
	Table     *Table
	Matrix    *Matrix
	LinkForms *LinkForms
	Actions   []Action
	Decision  *Decision
	Links     []Link
}

// Alert is something that needs attention.
type Alert struct {
	Badge      Badge
	Text, Note string
	Link       Link // to the page where it is dealt with, if there is one
}

// Fact is a line of a description list.
type Fact struct {
	Name string
	Cell
}

// Cell is a value in a table or a list of facts. Those of its parts that are set are shown, in this order.
type Cell struct {
	Text   string
	To     string // where Text links to
	Code   bool   // Text is shown as code
	Tight  bool   // Text must not wrap
	Badges []Badge
	Links  []Link
	Meter  *Meter
	Fold   *Fold
	Note   string
	Button *Button
}

// Fold is a long text that opens at a click on its summary.
type Fold struct{ Summary, Text string }

// Badge is a word that stands out.
type Badge struct {
	Text string
	Tone Tone
}

// Tone is the colour of a Badge. Its value is a class in the stylesheet.
type Tone string

// The tones of a Badge.
const (
	Warning Tone = ""
	Calm    Tone = "calm"
	Danger  Tone = "danger"
)

// Button is a form that is one button.
type Button struct {
	Text, Action string
	Of           string // what it acts on, for a screen reader, which does not say its row
	Name, Value  string // a hidden field, if any
	Danger       bool
	Confirm      string // if set, the label of a checkbox named confirm, which must be ticked first
	CSRF         string
}

// Action is a Button with what it will do.
type Action struct {
	Effect string
	Button
}

// Decision is a form with the buttons decision=deny and decision=allow.
type Decision struct{ Action, CSRF string }

// Table is one page of a list.
type Table struct {
	Columns     []string
	Rows        [][]Cell
	Empty       string // said in place of no rows
	First, Next string // the addresses of the first page and the next; each is empty if there is no such other page
}

// Form is a form with fields. Without CSRF it is a query, and sent by GET.
type Form struct {
	Action, CSRF string
	Fields       []Field
	Servers      Offer // the consent page's checkboxes, after the fields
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
