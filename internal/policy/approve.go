package policy

import (
	"slices"
	"strings"
)

// Self in Approval.By lets a caller approve their own call.
const Self = "self"

// Approval holds each call of Tools until a person whom By names has allowed it.
type Approval struct {
	Tools []string `yaml:"tools"`
	By    []string `yaml:"by"` // selectors, and Self
}

// String writes, for example, "move_file, delete_*: approved by group:sre".
func (a Approval) String() string {
	return DescribeList(a.Tools) + ": approved by " + describeApprovers([]Approval{a})
}

// namesOthers reports whether By names anybody besides the caller.
func (a Approval) namesOthers() bool {
	return slices.ContainsFunc(a.By, func(entry string) bool { return entry != Self && !IsExclusion(entry) })
}

// NeedsApproval reports whether a call of this tool waits for a person.
func (s *Server) NeedsApproval(tool string) bool {
	if m, own := s.MemberOf(Tools, tool); m != nil && m.Server.NeedsApproval(own) {
		return true
	}
	return slices.ContainsFunc(s.Approvals, func(a Approval) bool { return s.MayNameTool(a.Tools, tool) })
}

func (s *Server) approvalsOf(tool string) (entries []Approval) {
	if m, own := s.MemberOf(Tools, tool); m != nil {
		entries = m.Server.approvalsOf(own)
	}
	for _, a := range s.Approvals {
		if s.MayNameTool(a.Tools, tool) {
			entries = append(entries, a)
		}
	}
	return entries
}

// Several entries may name one tool. Each of them counts, so that a looser one cannot undo a stricter one.

// MayApproveOwn reports whether who may decide on a call of this tool that they have made themselves:
// every entry for the tool says self, and none excludes them.
func (s *Server) MayApproveOwn(who Who, tool string) bool {
	entries := s.approvalsOf(tool)
	for _, a := range entries {
		allButExcluded := append(Filter(a.By, IsExclusion), "*")
		if !slices.Contains(a.By, Self) || !who.Matches(allButExcluded) {
			return false
		}
	}
	return len(entries) > 0 && who.Machine == ""
}

// MayApproveOthers reports whether who may decide on somebody else's call of this tool:
// every entry for the tool that names more than self names them, and there is such an entry.
func (s *Server) MayApproveOthers(who Who, tool string) bool {
	isNamed := false
	for _, a := range s.approvalsOf(tool) {
		if !a.namesOthers() {
			continue
		}
		if !who.Matches(a.By) { // self is no selector, and matches nobody
			return false
		}
		isNamed = true
	}
	return isNamed && who.Machine == ""
}

// DescribeApprovers words who must approve a call of this tool, so that it can follow "approved by":
// "the caller", "group:sre", or "the caller or group:sre, user:pat". It returns "" if the tool needs no approval.
func (s *Server) DescribeApprovers(tool string) string { return describeApprovers(s.approvalsOf(tool)) }

func describeApprovers(entries []Approval) string {
	allSaySelf := len(entries) > 0
	var others, exclusions []string
	for _, a := range entries {
		allSaySelf = allSaySelf && slices.Contains(a.By, Self)
		exclusions = Union(exclusions, Filter(a.By, IsExclusion)...)
		if a.namesOthers() {
			others = Union(others, describeOthers(a.By))
		}
	}

	var alternatives []string
	if allSaySelf {
		alternatives = append(alternatives, DescribeList(append(exclusions, "the caller")))
	}
	if len(others) > 0 {
		alternatives = append(alternatives, strings.Join(others, ", who is also "))
	}
	return strings.Join(alternatives, " or ")
}

func describeOthers(by []string) string {
	selectors := Filter(by, func(entry string) bool { return entry != Self })
	if i := slices.Index(selectors, "*"); i >= 0 {
		selectors[i] = "any other user"
	}
	return DescribeList(selectors)
}
