package web

import "slices"

// Offer is all that one form lets a user allow.
type Offer []ServerChoices

// Choice is one checkbox of the consent page.
type Choice struct {
	Scope                       string // the value of its scope field
	Title                       string
	Description                 string
	Tool, ReadOnly, Destructive bool
	New                         bool // an earlier grant to this client lacks it
	Unticked                    bool // this box alone starts unticked
}

// ServerChoices is what a client asks of one server.
type ServerChoices struct {
	Target   Target
	Choices  []Choice
	Forwards string // the provider whose token the server will get, if any
	UsesLink bool   // the client will act with the user's own account at that server
	Unticked bool   // the boxes start unticked
	Toggle   string // the address of the same page with Unticked the other way
	Offered  string // hidden field offered
	Open     bool   // with every tool ticked, later tools are allowed too
	Exempt   string // the tools that a client can add without asking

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
