package config

import (
	"maps"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/token"

	"github.com/usher-mcp/usher/internal/policy"
)

const conditionForms = `give a list of patterns or values, such as ["/public/*"], ` +
	"or {min: 1, max: 100}, or {absent: true}"

// condition decodes a condition that is a list of values, or one value. It returns false for any other node.
func (d *decoder) condition(key string, node ast.Node, to *policy.Condition) (fits bool) {
	values := reflect.ValueOf(&to.Values).Elem()
	switch n := node.(type) {
	case *ast.SequenceNode:
		d.list(key, n.Values, values)
	case ast.ScalarNode:
		d.list(key, []ast.Node{n}, values)
	default:
		return false
	}
	return true
}

// allowedValue decodes one entry of such a list. Here YAML's types count: 5 allows the number, and "5" the text.
func (d *decoder) allowedValue(key string, node ast.Node, to *policy.Value) (fits bool) {
	written := node.GetToken().Value
	isBareNumber := policy.Number(written).IsValid() && !isQuoted(node) // the YAML library takes 1e3 for text
	switch n := node.(type) {
	case *ast.BoolNode:
		*to = policy.Value{Type: policy.BoolType, Text: strconv.FormatBool(n.Value)}
	case *ast.IntegerNode, *ast.FloatNode, *ast.InfinityNode, *ast.NanNode:
		*to = policy.Value{Type: policy.NumberType, Text: written}
		if !isBareNumber {
			d.fail(key, "write a number in plain decimal digits, or put %s in quotes if it is text", written)
		}
	case *ast.StringNode:
		if isBareNumber {
			*to = policy.Value{Type: policy.NumberType, Text: written}
			break
		}
		to.Type = policy.TextType
		d.scalar(key, written, reflect.ValueOf(&to.Text).Elem())
	default:
		return false
	}
	return true
}

func isQuoted(node ast.Node) bool {
	kind := node.GetToken().Type
	return kind == token.SingleQuoteType || kind == token.DoubleQuoteType
}

// checkConditions checks what a rule of s demands of a call's arguments.
func (c *checker) checkConditions(key string, rule policy.Rule, s Server) {
	at := key + ".arguments"
	if !c.sources.has(at) {
		return
	}
	if s.Resource != "" {
		c.refuseIfSet(key, onlyAtGateway, "arguments")
		return
	}
	c.need(len(rule.Arguments) > 0, at, "has no condition, so any arguments would pass; add one, or remove the line")
	c.need(len(rule.Tools) > 0, at, "holds only for tools, and this rule gives none")
	c.need(len(rule.Tools) == 0 || len(rule.Prompts) == 0, at,
		"holds only for tools; give the prompts a rule of their own")
	for _, path := range slices.Sorted(maps.Keys(rule.Arguments)) {
		c.checkArgumentPath(child(at, path), path)
		c.checkCondition(child(at, path), rule.Arguments[path])
	}
}

// checkArgumentPath refuses a path that looks like a pattern or an index. It would name an argument that no call has.
func (c *checker) checkArgumentPath(key, path string) {
	isOdd := func(name string) bool {
		return name == "" || name != strings.TrimSpace(name) || strings.ContainsAny(name, "*[],") ||
			strings.ContainsFunc(name, unicode.IsControl)
	}
	names := strings.Split(path, ".")
	isIndex := func(name string) bool { return name != "" && strings.Trim(name, "0123456789") == "" }
	c.need(!slices.ContainsFunc(names, isOdd) && !slices.ContainsFunc(names[1:], isIndex), key,
		"must be the name of one argument, or names with dots between them, as in options.path; "+
			"a list on the way stands for all of its items")
}

func (c *checker) checkCondition(key string, condition policy.Condition) {
	hasBounds := condition.Min != "" || condition.Max != ""
	switch {
	case condition.Values != nil:
		c.need(len(condition.Values) > 0, key, "allows no value; list one, or write {absent: true}")
	case c.sources.has(key+".absent") && hasBounds:
		c.fail(key, "give either absent or bounds; to allow both cases, write two rules")
	case c.sources.has(key + ".absent"):
		c.need(condition.Absent, key+".absent", `can only be true; to demand any text, write ["*"]`)
	case condition.Min != "" && condition.Max != "":
		c.need(condition.Min.Compare(condition.Max) <= 0, key, "min is greater than max, so no number would pass")
	default:
		c.need(hasBounds, key, "is empty; "+conditionForms)
	}
	for i, value := range condition.Values {
		c.need(!policy.IsExclusion(value.Text), item(key, i),
			"a server can know one value by many spellings, so excluding one would not hold; list what is allowed")
		// A pattern matches its own text, unless whatever it matches is refused.
		alone := policy.Condition{Values: []policy.Value{value}}
		c.need(value.Type != policy.TextType || alone.Allows(value), item(key, i),
			"matches nothing, since text with a .. segment or a control character fits no pattern; write it without")
	}
}
