package resource

import (
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/policy"
)

// Unmet is a condition of one rule that a call's arguments do not meet.
type Unmet struct {
	Rule      int // its index
	Argument  string
	Condition policy.Condition
	Problem   error // what is wrong with the argument. It never quotes a value.
}

func (u Unmet) String() string {
	if errors.Is(u.Problem, errOtherValue) {
		return fmt.Sprintf("the argument %q must be %s", u.Argument, u.Condition)
	}
	return fmt.Sprintf("the argument %q must be %s, but %v", u.Argument, u.Condition, u.Problem)
}

var (
	errMissing    = errors.New("it is missing")
	errNotTaken   = errors.New("this tool does not take it")
	errNotListed  = errors.New("the server has not listed this tool, so it is not known whether the tool takes it")
	errTooLarge   = errors.New("it has more than 10000 values, or more than 1 MiB")
	errOtherValue = errors.New("it has another value")
	errClimbs     = errors.New("it has a .. segment, an encoded form of one, or a control character")
)

// maxComparedValues bounds the items of one argument that a condition compares, as policy.MaxMatchedBytes their text.
const maxComparedValues = 10_000

// RuleForCall returns the index of the first rule that allows who this tool with these arguments, which
// mcpwire.Read has passed. If there is none it returns -1, and an unmet condition of each rule that allows the tool.
func (p *Protected) RuleForCall(who policy.Who, tool string, arguments []byte) (rule int, unmet []Unmet) {
	for i := range p.Server.RulesForTool(who, tool) {
		failed := p.firstUnmet(&p.Server.Rules[i], tool, arguments)
		if failed == nil {
			return i, nil
		}
		failed.Rule = i
		unmet = append(unmet, *failed)
	}
	return -1, unmet
}

// firstUnmet goes by the arguments' names in their order, so that a call is always refused in the same words.
func (p *Protected) firstUnmet(rule *policy.Rule, tool string, arguments []byte) *Unmet {
	if len(rule.Arguments) == 0 {
		return nil
	}
	for _, name := range slices.Sorted(maps.Keys(rule.Arguments)) {
		condition := rule.Arguments[name]
		err := CheckToolTakes(p.Server, rule, tool, name)
		if err == nil {
			err = checkArgument(condition, mcpwire.ArgumentPath(name), arguments)
		}
		if err != nil {
			return &Unmet{Argument: name, Condition: condition, Problem: err}
		}
	}
	return nil
}

// CheckToolTakes says why no call of a tool can meet the rule's condition on an argument, or returns nil.
//
// A server ignores an argument that its tool does not take. So a harmless "path" must not pass for the call of a tool
// that reads "paths". Of a tool that is not listed, only the operator can tell, by writing its name in the rule.
func CheckToolTakes(s *policy.Server, rule *policy.Rule, tool, argument string) error {
	if rule.Arguments[argument].Absent {
		return nil
	}
	listed := s.ListedName(tool)
	switch {
	case listed == "" && !slices.Contains(rule.Tools, tool):
		return errNotListed
	case listed != "" && ignoresArgument(s.Catalog, listed, mcpwire.ArgumentPath(argument)):
		return errNotTaken
	}
	return nil
}

// ignoresArgument reports whether a listed tool's input schema shows that it does not take an argument.
func ignoresArgument(catalog *policy.Catalog, tool string, path mcpwire.Path) bool {
	definition := catalog.Definition(tool)
	if !mcpwire.TakesNoArguments(definition) {
		return mcpwire.OmitsArgument(definition, path)
	}
	// Some servers give every tool an empty schema, whatever it takes. So an empty one
	// counts only if the server names the argument for another tool.
	return slices.ContainsFunc(catalog.Tools(), func(other policy.Tool) bool {
		return mcpwire.NamesArgument(catalog.Definition(other.Name), path[0])
	})
}

// checkArgument returns nil if the argument at path meets the condition.
func checkArgument(condition policy.Condition, path mcpwire.Path, arguments []byte) error {
	allowsAnyText := condition.AllowsAnyText()
	var count, size int
	return mcpwire.EachArgument(arguments, path, func(value []byte) error {
		if allowsAnyText && mcpwire.IsString(value) {
			return nil
		}
		count++
		size += len(value)
		if !condition.Absent && (count > maxComparedValues || size > policy.MaxMatchedBytes) {
			return errTooLarge
		}
		return checkValue(condition, value)
	})
}

// checkValue returns nil if a JSON value meets the condition. A nil value is one that is missing.
func checkValue(condition policy.Condition, raw []byte) error {
	if raw == nil && condition.Absent {
		return nil
	}
	if raw == nil {
		return errMissing
	}
	value := valueOf(raw)
	switch {
	case condition.Allows(value):
		return nil
	case condition.HasPatternFor(value):
		return errClimbs
	}
	return errOtherValue
}

func valueOf(raw []byte) policy.Value {
	switch {
	case mcpwire.IsString(raw):
		return policy.Value{Type: policy.TextType, Text: mcpwire.Unquote(raw)}
	case mcpwire.IsNull(raw), mcpwire.IsObject(raw):
		return policy.Value{Type: policy.OtherType}
	case string(raw) == "true", string(raw) == "false":
		return policy.Value{Type: policy.BoolType, Text: string(raw)}
	}
	return policy.Value{Type: policy.NumberType, Text: string(raw)}
}

// decideArguments decides on the arguments of a tool that c could use.
func (p *Protected) decideArguments(c *Caller, call *mcpwire.Call, header http.Header) *Denial {
	tool := call.Name.Value
	hasConditions := p.hasOnlyConditionalRules(c.Who, tool)
	if hasConditions || p.Server.NeedsApproval(tool) {
		// What a condition or a person has seen must be all that the server can take for the arguments.
		if err := call.CheckOneReadingOfArguments(header, p.Server.DefinitionFor(tool)); err != nil {
			return malformed(err)
		}
	}
	if !hasConditions {
		return nil
	}
	rule, unmet := p.RuleForCall(c.Who, tool, call.Arguments)
	if rule >= 0 {
		return nil
	}
	return unmetConditions(tool, unmet, mcpwire.IsModern(header))
}

// hasOnlyConditionalRules reports whether there are rules, and each that allows who this tool has conditions.
func (p *Protected) hasOnlyConditionalRules(who policy.Who, tool string) bool {
	for i := range p.Server.RulesForTool(who, tool) {
		if len(p.Server.Rules[i].Arguments) == 0 {
			return false
		}
	}
	return p.Server.Rules != nil
}

// unmetConditions tells the model what would pass, so that it can correct itself.
func unmetConditions(tool string, unmet []Unmet, modern bool) *Denial {
	var reasons, alternatives []string
	for _, u := range unmet {
		reasons = append(reasons, fmt.Sprintf("rule %d: %s", u.Rule+1, u))
		alternatives = append(alternatives, u.String())
	}
	text := fmt.Sprintf("Not run: you may call the tool %.200s only with certain arguments. In this call, %s.",
		tool, strings.Join(slices.Compact(alternatives), "; or else "))
	return ToolError(Forbidden, strings.Join(reasons, "; "), text, modern)
}
