package web

import (
	"cmp"
	"slices"
	"unicode/utf8"
)

// These bound the names beside the button, so that it stays on the screen.
const (
	maxNamed      = 12 // styles/consent.css has a rule for each place
	maxNamedRunes = 170
)

// OfferSummary is what the form says of all its servers together.
type OfferSummary struct {
	Level           Level
	Tools, Changing int      // how many tools have a checkbox, and how many of those are not read-only
	Named           []Choice // the first of the changing ones
	HasToolSets     bool     // a checkbox stands for tools that are not known
	UnknownChange   bool     // and those need not be read-only
	HasOthers       bool     // resources or prompts are offered
	Open            bool     // later tools may be allowed too
	GrantedBefore   bool
	Linked          []string // the servers that are used with the user's own account
	Forwarded       []string // those that get the user's token from Provider
	Provider        string
}

// ReadOnly returns the number of read-only tools.
func (s OfferSummary) ReadOnly() int { return s.Tools - s.Changing }

// Unnamed returns the number of changing tools that Named has no room for.
func (s OfferSummary) Unnamed() int { return s.Changing - len(s.Named) }

// HasTools reports whether any tool is offered, known or not.
func (s OfferSummary) HasTools() bool { return s.Tools > 0 || s.HasToolSets }

// IsShort reports whether the checkboxes are too few to need a list that scrolls.
func (o Offer) IsShort() bool { return len(o) == 1 && len(o[0].Members) == 0 && len(o[0].Choices) <= 3 }

// NameRisks sets Choice.Named for the tools that are to be named beside the button: of those that can change
// things, first the new ones, and then the destructive ones.
func (o Offer) NameRisks() {
	var changing []*Choice
	for _, list := range o.Lists() {
		for i, choice := range list.Choices {
			if choice.Tool && choice.CanChange() {
				changing = append(changing, &list.Choices[i])
			}
		}
	}
	slices.SortStableFunc(changing, func(a, b *Choice) int { return cmp.Compare(a.group(), b.group()) })
	runes := 0
	for i, choice := range changing {
		runes += utf8.RuneCountInString(choice.Title)
		if i == maxNamed || runes > maxNamedRunes {
			return
		}
		choice.Named = i + 1
	}
}

// Summary adds o up.
func (o Offer) Summary() (s OfferSummary) {
	for _, list := range o.Lists() {
		s.addServer(list)
		for _, choice := range list.Choices {
			s.addChoice(choice)
		}
	}
	slices.SortFunc(s.Named, func(a, b Choice) int { return cmp.Compare(a.Named, b.Named) })
	return s
}

func (s *OfferSummary) addServer(server *ServerChoices) {
	s.Level = cmp.Or(server.Level, s.Level)
	s.Open = s.Open || server.Open
	s.GrantedBefore = s.GrantedBefore || server.GrantedBefore
	name := server.Target.Name
	if server.UsesLink && !slices.Contains(s.Linked, name) {
		s.Linked = append(s.Linked, name)
	}
	if server.Forwards != "" && !slices.Contains(s.Forwarded, name) {
		s.Forwarded = append(s.Forwarded, name)
		s.Provider = server.Forwards
	}
}

func (s *OfferSummary) addChoice(choice Choice) {
	switch {
	case choice.Tool:
		s.Tools++
		if choice.CanChange() {
			s.Changing++
		}
	case choice.ToolSet:
		s.HasToolSets = true
		s.UnknownChange = s.UnknownChange || choice.CanChange()
	default:
		s.HasOthers = true
	}
	if choice.Named > 0 {
		s.Named = append(s.Named, choice)
	}
}
