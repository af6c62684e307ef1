package policy

import (
	"cmp"
	"maps"
	"math/big"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// Condition is what a rule demands of one argument. It has Values, or bounds, or Absent.
//
// To add a kind: add a field, test it in Allows, word it in String, and check it in internal/config/conditions.go.
type Condition struct {
	Values []Value `yaml:"-"` // the settings write them as a list, in the place of the other keys
	Min    Number  `yaml:"min"`
	Max    Number  `yaml:"max"`
	Absent bool    `yaml:"absent"`
}

// ValueType is the JSON type of a Value.
type ValueType int

// The types of a Value. Null and objects are OtherType, and meet no condition.
const (
	OtherType ValueType = iota
	TextType
	NumberType
	BoolType
)

// Value is an argument of a call, or a value that a Condition allows. In the latter, text is a pattern.
type Value struct {
	Type ValueType
	Text string // a string's content, or else the value as JSON writes it
}

// Allows reports whether an argument with this value meets c.
func (c Condition) Allows(v Value) bool {
	switch {
	case c.Absent, v.Type == NumberType && !Number(v.Text).IsValid():
		return false
	case c.Values == nil:
		return v.Type == NumberType && Number(v.Text).isWithin(c.Min, c.Max)
	case v.Type == TextType && c.AllowsAnyText():
		return true
	case slices.ContainsFunc(c.Values, v.equals):
		return true
	}
	// A path that climbs may lead anywhere, so no other pattern than * allows it.
	return c.HasPatternFor(v) && !mayTraverse(v.Text)
}

// AllowsAnyText reports whether c has the pattern *.
func (c Condition) AllowsAnyText() bool {
	return slices.Contains(c.Values, Value{Type: TextType, Text: "*"})
}

// HasPatternFor reports whether v fits one of c's patterns. If c refuses v all the same, it may be a path that climbs.
func (c Condition) HasPatternFor(v Value) bool {
	fits := func(allowed Value) bool { return allowed.Type == TextType && Match(allowed.Text, v.Text) }
	return v.Type == TextType && slices.ContainsFunc(c.Values, fits)
}

// equals reports whether an argument is the allowed value, which is no pattern.
func (v Value) equals(allowed Value) bool {
	if v.Type == NumberType && allowed.Type == NumberType {
		return Number(v.Text).Compare(Number(allowed.Text)) == 0
	}
	return v == allowed && !strings.Contains(allowed.Text, "*")
}

// String says what the argument must be, as in "a number of at most 100".
func (c Condition) String() string {
	switch {
	case c.Absent:
		return "left out"
	case c.Values != nil:
		alternatives := make([]string, len(c.Values))
		for i, v := range c.Values {
			alternatives[i] = v.String()
		}
		return strings.Join(alternatives, " or ")
	case c.Min == "":
		return "a number of at most " + string(c.Max)
	case c.Max == "":
		return "a number of at least " + string(c.Min)
	}
	return "a number from " + string(c.Min) + " to " + string(c.Max)
}

// DescribeConditions writes, for example, `head is a number of at most 100, and mode is "read"`.
func DescribeConditions(conditions map[string]Condition) string {
	var parts []string
	for _, name := range slices.Sorted(maps.Keys(conditions)) {
		parts = append(parts, name+" is "+conditions[name].String())
	}
	return strings.Join(parts, ", and ")
}

// String writes an allowed value for a reader.
func (v Value) String() string {
	switch {
	case v.Type != TextType:
		return v.Text
	case v.Text == "*":
		return "any text"
	case strings.Contains(v.Text, "*"):
		return `text that matches "` + v.Text + `"`
	}
	return `"` + v.Text + `"`
}

// Number is a number as JSON writes it, or "" for none. Numbers are compared exactly, because a float would take
// 9007199254740993 for its neighbour.
type Number string

// boundedNumber matches the JSON numbers that are short enough to be compared at little cost.
var boundedNumber = regexp.MustCompile(`^-?(0|[1-9]\d{0,63})(\.\d{1,64})?([eE][-+]?\d{1,3})?$`)

// IsValid reports whether n is a number that can be compared.
func (n Number) IsValid() bool { return boundedNumber.MatchString(string(n)) }

// Compare returns -1, 0 or +1 as n is less than, equal to or greater than other. Both must be valid.
func (n Number) Compare(other Number) int {
	// Rounding keeps the order, so only numbers that round to the same float need the slow, exact way.
	x, _ := strconv.ParseFloat(string(n), 64) // one that is too large becomes an infinity
	y, _ := strconv.ParseFloat(string(other), 64)
	if x != y || n == other {
		return cmp.Compare(x, y)
	}
	a, _ := new(big.Rat).SetString(string(n))
	b, _ := new(big.Rat).SetString(string(other))
	return a.Cmp(b)
}

// isWithin reports whether a valid number lies within the bounds. Either bound may be "".
func (n Number) isWithin(lowest, highest Number) bool {
	return (lowest == "" || n.Compare(lowest) >= 0) && (highest == "" || n.Compare(highest) <= 0)
}
