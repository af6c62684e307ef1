package web

import "slices"

// This file has the views of parts/choices.html, with which a user chooses what an application or a token may use.

// Level is the choice with which the form begins. Its value is that of the radio button access.
type Level string

// The levels. None gives anything that is unticked.
const (
	Everything Level = "all"
	ReadOnly   Level = "read"
	Pick       Level = "pick" // no tool that the server adds later
)

// Offer is all that one form lets a user allow.
type Offer []ServerChoices

// Choice is one checkbox of the consent page.
type Choice struct {
	Scope                       string // the value of its scope field
	Title                       string
	Description                 string // one short line
	Full                        string // the longer description that opens in its place, if there is one
	Tool, ReadOnly, Destructive bool
	ToolSet                     bool // it stands for tools that are not known
	New                         bool // an earlier grant to this client lacks it
	Unticked                    bool // this box alone starts unticked

	Named int // its place, from 1, among the tools that are named beside the button; 0 if it is not one of them
}

// CanChange reports whether c gives a tool that is not marked as read-only.
func (c Choice) CanChange() bool { return (c.Tool || c.ToolSet) && !c.ReadOnly }

// ServerChoices is what a client asks of one server.
type ServerChoices struct {
	Target        Target
	Choices       []Choice
	Level         Level  // the one that starts chosen; all servers of an Offer have the same
	Forwards      string // the provider whose token the server will get, if any
	UsesLink      bool   // the client will act with the user's own account at that server
	Unticked      bool   // the boxes start unticked
	Toggle        string // the address of the same page with Unticked the other way
	Offered       string // hidden field offered
	Open          bool   // with every tool ticked, later tools are allowed too
	Exempt        string // the tools that a client can add without asking
	GrantedBefore bool   // the client has an earlier grant here, which this form does not end

	// For a merge. Its own Choices are those that concern all of its members.
	Members      []MemberChoices
	LaterMembers bool // what is allowed reaches the members that are added later
}

// MemberChoices is what a client asks of one member of a merge.
type MemberChoices struct {
	ServerChoices
	LeaveOut  string // the value of its checkbox leave_out
	LeftOut   bool   // that box starts ticked
	Shown     string // hidden field member
	New       bool   // an earlier grant to this client has not agreed to its linked account or its forwarded token
	NeedsDPoP bool

	HasUnknownTools bool // they have no checkbox, but one of the merge's own Choices may cover them
}

// HasNews reports whether s asks for more than an earlier grant gave.
func (s ServerChoices) HasNews() bool {
	return (len(s.Choices) > 0 && s.Choices[0].New) || slices.ContainsFunc(s.Members, MemberChoices.HasNews)
}

// HasNews reports whether m asks for more than an earlier grant gave.
func (m MemberChoices) HasNews() bool { return m.New || m.ServerChoices.HasNews() }

// Lists returns each server of o, and each member of a merge.
func (o Offer) Lists() (lists []*ServerChoices) {
	for i := range o {
		server := &o[i]
		for j := range server.Members {
			lists = append(lists, &server.Members[j].ServerChoices)
		}
		lists = append(lists, server)
	}
	return lists
}

// Count returns the number of checkboxes for scopes that s and its members have.
func (s ServerChoices) Count() int {
	count := len(s.Choices)
	for _, member := range s.Members {
		count += len(member.Choices)
	}
	return count
}

// ChoiceGroup is the checkboxes of one kind.
type ChoiceGroup struct {
	Title   string
	Choices []Choice
}

// Folded reports whether g is so long that it starts closed.
func (g ChoiceGroup) Folded() bool {
	const maxOpen = 25
	return len(g.Choices) > maxOpen
}

// The groups of a server's checkboxes, in their order on the page.
const (
	groupNew = iota
	groupDestructive
	groupChanging
	groupUnknown
	groupReadOnly
	groupOther
)

var groupTitles = [...]string{
	groupNew:         "Not allowed before",
	groupDestructive: "Can delete or overwrite",
	groupChanging:    "Can change things",
	groupUnknown:     "Tools not known yet",
	groupReadOnly:    "Read-only",
	groupOther:       "Resources and prompts",
}

func (c Choice) group() int {
	switch {
	case c.New:
		return groupNew
	case c.ToolSet:
		return groupUnknown
	case !c.Tool:
		return groupOther
	case c.ReadOnly:
		return groupReadOnly
	case c.Destructive:
		return groupDestructive
	}
	return groupChanging
}

// Groups returns the Choices of s by kind, with those first that most need a look.
func (s ServerChoices) Groups() []ChoiceGroup {
	groups := make([]ChoiceGroup, len(groupTitles))
	for _, choice := range s.Choices {
		group := &groups[choice.group()]
		group.Title = groupTitles[choice.group()]
		group.Choices = append(group.Choices, choice)
	}
	return slices.DeleteFunc(groups, func(g ChoiceGroup) bool { return len(g.Choices) == 0 })
}
