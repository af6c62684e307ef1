package policy

import "slices"

// Self in Approval.By lets a caller approve their own call.
const Self = "self"

// Approval holds each call of Tools until a person whom By names has allowed it.
type Approval struct {
	Tools []string `yaml:"tools"`
	By    []string `yaml:"by"` // selectors, and Self
}

// NeedsApproval reports whether a call of this tool waits for a person.
func (s *Server) NeedsApproval(tool string) bool {
	return slices.ContainsFunc(s.Approvals, func(a Approval) bool { return s.MayNameTool(a.Tools, tool) })
}
