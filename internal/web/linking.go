package web

import "slices"

// LinkedAccount is one user's link to one server, with what they can do about it.
type LinkedAccount struct {
	Server    string
	State     Badge
	Note      string // says more about the state
	Host      string // where the credential is sent; empty for a command
	KeyLabel  string // what the field secret is called; empty for a link by OAuth
	LinkText  string // the text of the button link; empty if there is none
	CanUnlink bool
}

// LinkForms is a list of a user's links. Its forms post to /account/link.
type LinkForms struct {
	CSRF     string
	Page     string // hidden field page: the address of the page that shows the forms, and then their result
	Accounts []LinkedAccount
}

// Linking is a page of LinkForms: the one after consent, or the one to which a call hands its user a link.
type Linking struct {
	LinkForms
	User          string
	Notice, Error string
	Consented     *Consented // nil unless the page follows consent
}

// Consented is the consent that a Linking follows. The button decision=continue posts to Action.
type Consented struct {
	Request *Request // nil for a device, which has its access already
	Action  string
	Flow    string // hidden field flow
}

func (Linking) file() string { return "linking.html" }

// IsDone reports whether nothing is left to link.
func (l Linking) IsDone() bool {
	return !slices.ContainsFunc(l.Accounts, func(a LinkedAccount) bool { return a.LinkText != "" })
}
