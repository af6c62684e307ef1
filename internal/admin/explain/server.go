package explain

import (
	"strconv"
	"strings"

	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/resource"
)

// Given is what one rule gives a caller whom it names.
type Given struct {
	Member     string   `json:"member,omitzero"` // whose rule it is, if not that of the merge that was asked about
	Rule       int      `json:"rule"`            // counted from 1
	Tools      []string `json:"tools,omitzero"`
	Conditions string   `json:"conditions,omitzero"`
	Prompts    []string `json:"prompts,omitzero"`
	Resources  []string `json:"resources,omitzero"`

	Selector string `json:"-"` // the first of the rule's that matches the caller
}

// Label names the rule: by its number, after its member's name if it has one.
func (g Given) Label() string { return strings.TrimSpace(g.Member + " " + strconv.Itoa(g.Rule)) }

// aboutServer says whether the caller may connect at all.
func (in inquiry) aboutServer() Verdict {
	if denial := in.decideMethod(mcpwire.MethodInitialize); denial != nil {
		return Verdict{Reason: denial.Reason}
	}
	var numbers []string
	for _, given := range in.rulesOfCaller() {
		numbers = append(numbers, strconv.Itoa(given.Rule))
	}
	switch len(numbers) {
	case 0:
		return Verdict{Allowed: true, Reason: noRules}
	case 1:
		return Verdict{Allowed: true, Reason: "rule " + numbers[0] + " names " + in.caller.Name}
	}
	return Verdict{Allowed: true, Reason: "rules " + strings.Join(numbers, ", ") + " name " + in.caller.Name}
}

func (in inquiry) aboutEachTool() []Verdict {
	verdicts := []Verdict{}
	for _, name := range in.toolNames() {
		verdicts = append(verdicts, in.aboutTool(name))
	}
	return verdicts
}

// toolNames returns the listed tools, and then the new ones that wait to be accepted.
func (in inquiry) toolNames() []string {
	var names []string
	for _, tool := range in.Server.Catalog.Tools() {
		names = append(names, tool.Name)
	}
	for _, change := range in.waiting {
		names = append(names, change.Tool)
	}
	return policy.Union(nil, names...)
}

// rulesOfCaller leaves out prompts and resources that lie beyond the maximum scopes of a machine client.
func (in inquiry) rulesOfCaller() (all []Given) {
	hasPrompts := in.decideMethod(mcpwire.PromptList.Method) == nil
	hasResources := in.decideMethod(mcpwire.ResourceList.Method) == nil
	for i, rule := range in.Server.Rules {
		alone := policy.Server{Rules: []policy.Rule{rule}}
		if !alone.AllowsCaller(in.caller.Who) {
			continue
		}
		given := Given{Rule: i + 1, Tools: rule.Tools, Conditions: policy.DescribeConditions(rule.Arguments)}
		given.Selector = first(rule.Who, in.namesCaller)
		if hasPrompts {
			given.Prompts = rule.Prompts
		}
		if hasResources {
			given.Resources = rule.Resources
		}
		all = append(all, given)
	}
	return all
}

func (in inquiry) namesCaller(selector string) bool { return in.caller.Matches([]string{selector}) }

func (in inquiry) decideMethod(method string) *resource.Denial {
	return in.Decide(in.caller, &mcpwire.Call{Head: mcpwire.Head{Method: method}}, nil)
}
