package explain

import (
	"fmt"
	"maps"
	"net/http"
	"slices"

	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/resource"
)

// Verdict is a yes or a no, with its reason.
type Verdict struct {
	Tool    string `json:"tool,omitzero"`
	Allowed bool   `json:"allowed"`
	Reason  string `json:"reason"`        // of a no, in the words of the audit log
	Rule    int    `json:"rule,omitzero"` // the one that allows it, counted from 1

	Member string `json:"member,omitzero"` // of a merge: the one that has the tool, and whose rule Rule is

	// These qualify a yes.
	Conditional   bool     `json:"conditional"` // only some arguments pass, and the question had none
	NeedsApproval bool     `json:"needs_approval"`
	Approvers     string   `json:"approvers,omitzero"`
	Limits        []string `json:"limits,omitzero"`
	NeedsLink     bool     `json:"needs_link,omitzero"` // the user must link an account first

	// Undecided qualifies a no: the answer depends on a list of the user's own tools, and there is none yet.
	Undecided bool `json:"undecided,omitzero"`

	HasNoRule bool `json:"-"` // it is a no, because no rule gives the caller the tool
}

// Summary says in a few words what kind of answer v is.
func (v Verdict) Summary() string {
	switch {
	case v.Undecided:
		return "not known yet"
	case !v.Allowed:
		return "no"
	case v.NeedsLink:
		return "needs a linked account"
	case v.Conditional && v.NeedsApproval:
		return "only with conditions and approval"
	case v.Conditional:
		return "only with conditions"
	case v.NeedsApproval:
		return "needs approval"
	}
	return "yes"
}

// Restrictions returns a sentence for each thing that may hold up a call which is allowed.
func (v Verdict) Restrictions() (sentences []string) {
	if v.NeedsApproval {
		sentences = append(sentences, "Each call must be approved by "+v.Approvers+".")
	}
	for _, limit := range v.Limits {
		sentences = append(sentences, "Limited to "+limit+".")
	}
	return sentences
}

const noRules = "this server has no rules, so everybody may"

// aboutTool answers as the list of tools does.
func (in inquiry) aboutTool(tool string) Verdict {
	if !in.CouldUse(in.caller, policy.Tools, tool) {
		return in.refusal(tool, in.WhyNot(in.caller, policy.Tools, tool))
	}
	if _, denial := readCall(tool, nil); denial != nil { // for a name that no call can have
		return Verdict{Tool: tool, Reason: denial.Reason}
	}
	if in.isWithheld(tool) {
		return in.refusal(tool, resource.ChangedForAccount(in.Server.Name))
	}
	rules := slices.Collect(in.Server.RulesForTool(in.caller.Who, tool))
	for _, i := range rules {
		if len(in.Server.Rules[i].Arguments) == 0 {
			return in.permission(tool, i)
		}
	}
	if len(rules) == 0 {
		return in.permission(tool, -1)
	}

	verdict := in.permission(tool, rules[0])
	verdict.Conditional = true
	for _, i := range rules[1:] {
		verdict.Reason += "; or " + in.byRule(i, tool)
	}
	return verdict
}

// aboutCall answers as a call with these arguments is answered.
func (in inquiry) aboutCall(tool string, arguments []byte) Verdict {
	call, denial := readCall(tool, arguments)
	if denial != nil {
		return Verdict{Tool: tool, Reason: denial.Reason}
	}
	if denial := in.Decide(in.caller, call, nil); denial != nil {
		return in.refusal(tool, denial.Reason)
	}
	if in.isWithheld(tool) {
		return in.refusal(tool, resource.ChangedForAccount(in.Server.Name))
	}
	rule, _ := in.RuleForCall(in.caller.Who, tool, call.Arguments)
	return in.permission(tool, rule)
}

func readCall(tool string, arguments []byte) (*mcpwire.Call, *resource.Denial) {
	return resource.ReadCall(&http.Request{Method: http.MethodPost}, mcpwire.CallRequest(tool, arguments).Bytes())
}

func (in inquiry) refusal(tool, reason string) Verdict {
	if verdict, isUndecided := in.undecided(tool); isUndecided {
		return verdict
	}
	return Verdict{Tool: tool, Reason: reason, HasNoRule: !in.Server.Allows(in.caller.Who, policy.Tools, tool)}
}

// permission returns the yes that the rule with this index gives. On a server without rules, the index is -1.
func (in inquiry) permission(tool string, rule int) Verdict {
	s := in.Server
	verdict := Verdict{Tool: tool, Allowed: true, Reason: noRules, Rule: rule + 1}
	if rule >= 0 {
		verdict.Reason = in.byRule(rule, tool)
	}
	if s.NeedsApproval(tool) {
		verdict.NeedsApproval = true
		verdict.Approvers = s.DescribeApprovers(tool)
	}
	for _, limit := range s.Limits {
		if s.MayNameTool(limit.Tools, tool) {
			verdict.Limits = append(verdict.Limits, limit.String())
		}
	}
	return verdict
}

// byRule names a rule that allows the tool, with its conditions and the first of its selectors and tools that match.
func (in inquiry) byRule(index int, tool string) string {
	rule := in.Server.Rules[index]
	namesTool := func(entry string) bool { return in.Server.NamesTool([]string{entry}, tool) }
	text := fmt.Sprintf("by rule %d: %s matches %s, and %s matches %s",
		index+1, in.caller.Name, first(rule.Who, in.namesCaller), tool, first(rule.Tools, namesTool))
	if len(rule.Arguments) > 0 {
		text += ", where " + policy.DescribeConditions(rule.Arguments)
	}
	for _, path := range slices.Sorted(maps.Keys(rule.Arguments)) {
		err := resource.CheckToolTakes(in.Server, &rule, tool, path)
		if err != nil && !in.Server.LacksUserTools() {
			return fmt.Sprintf("%s (no call meets the condition on %s: %v)", text, path, err)
		}
	}
	return text
}

// first returns the first entry that fits, or "".
func first(entries []string, fits func(string) bool) string {
	i := slices.IndexFunc(entries, fits)
	if i < 0 {
		return ""
	}
	return entries[i]
}
