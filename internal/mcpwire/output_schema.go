package mcpwire

import (
	"regexp"
	"regexp/syntax"
	"slices"
	"strconv"
	"strings"
)

// The TypeScript SDK compiles each output schema when it lists tools, and fails the whole list if one does not compile.
// This file foresees that for the faults that are known. In doubt it says no, which costs only the schema.

// maxSchemaDepth bounds the work, since each level reads those below it again.
const maxSchemaDepth = 32

// sharedKeywords reach beyond their own schema: the client keeps one table of ids for all tools.
var sharedKeywords = []string{`"$id"`, `"$anchor"`, `"$dynamicAnchor"`, `"$async"`}

// schemaCheck is one walk through a schema.
type schemaCheck struct {
	targets map[string]bool // the JSON pointers of the schemas that are no references themselves
	refs    []string
}

func isSureToCompile(schema []byte) bool {
	if containsAny(schema, sharedKeywords...) {
		return false
	}
	c := schemaCheck{targets: map[string]bool{}}
	isBroken := func(ref string) bool { return !c.targets[ref] || strings.Contains(ref, "%") }
	return c.isSchema(schema, "#", 0) && !slices.ContainsFunc(c.refs, isBroken)
}

func (c *schemaCheck) isSchema(schema []byte, pointer string, depth int) bool {
	c.targets[pointer] = true
	if !IsObject(schema) || depth > maxSchemaDepth {
		return isBoolean(schema)
	}
	isSound := true
	forEachMember(schema, func(keyword string, value []byte) {
		switch keyword {
		case "$ref":
			c.targets[pointer] = false // references to references could go round in a circle
			c.refs = append(c.refs, Unquote(value))
		case "nullable":
			isSound = isSound && isBoolean(value) && isTypeBesidesNull(Member(schema, "type"))
		default:
			isSound = isSound && c.isKeyword(keyword, value, pointer+"/"+keyword, depth+1)
		}
	})
	return isSound
}

var pointerEscapes = strings.NewReplacer("~", "~0", "/", "~1")

func (c *schemaCheck) isKeyword(keyword string, value []byte, pointer string, depth int) bool {
	switch keyword {
	case "properties", "patternProperties", "$defs", "definitions":
		isSound := IsObject(value)
		forEachMember(value, func(name string, schema []byte) {
			isSound = isSound && (keyword != "patternProperties" || isPortablePattern(name)) &&
				c.isSchema(schema, pointer+"/"+pointerEscapes.Replace(name), depth)
		})
		return isSound
	case "allOf", "anyOf", "oneOf", "prefixItems":
		return c.areSchemas(value, pointer, depth)
	case "items":
		return c.areSchemas(value, pointer, depth) || c.isSchema(value, pointer, depth)
	case "additionalItems", "additionalProperties", "contains", "propertyNames", "not", "if", "then", "else":
		return c.isSchema(value, pointer, depth)
	}
	return isAssertion(keyword, value)
}

func (c *schemaCheck) areSchemas(list []byte, pointer string, depth int) bool {
	schemas, err := Items(list)
	for i, schema := range schemas {
		if !c.isSchema(schema, pointer+"/"+strconv.Itoa(i), depth) {
			return false
		}
	}
	return err == nil
}

// isAssertion checks a keyword that holds no schema. An unknown one is ignored, as clients do.
func isAssertion(keyword string, value []byte) bool {
	switch keyword {
	case "type":
		return isTypeName(value) || isListOf(value, isTypeName)
	case "required":
		return isListOf(value, IsString)
	case "enum":
		return IsArray(value) && !isEmptyArray(value)
	case "pattern":
		return IsString(value) && isPortablePattern(Unquote(value))
	case "format":
		return IsString(value)
	case "uniqueItems":
		return isBoolean(value)
	case "minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum", "multipleOf",
		"minLength", "maxLength", "minItems", "maxItems", "minProperties", "maxProperties":
		return isNumber(value)
	case "id", "dependencies", "formatMinimum", "formatMaximum", "formatExclusiveMinimum", "formatExclusiveMaximum":
		return false
	}
	return true
}

func isListOf(list []byte, fits func([]byte) bool) bool {
	items, err := Items(list)
	return err == nil && !slices.ContainsFunc(items, func(item []byte) bool { return !fits(item) })
}

func isTypeName(value []byte) bool {
	names := []string{"object", "array", "string", "number", "integer", "boolean", "null"}
	return slices.Contains(names, Unquote(value))
}

func isTypeBesidesNull(value []byte) bool { return isTypeName(value) && Unquote(value) != "null" }

// portablePattern matches the regular expressions whose every token JavaScript has too, with its flag u.
// That leaves out (?P<name>, (?i), \Z, \_ and [\w-.], for example.
var portablePattern = func() *regexp.Regexp {
	const (
		escape     = `\\(?:[\^$\\.*+?()[\]{}|/fnrtv]|x[[:xdigit:]]{2})`
		shorthand  = `\\[dDsSwW]`
		inClass    = `(?:[^\\\]-]|\\-|` + escape + `)`
		class      = `\[\^?-?(?:` + shorthand + `|` + inClass + `(?:-` + inClass + `)?)+-?\]`
		quantifier = `(?:(?:[*+?]|\{\d+(?:,\d*)?\})\??)?`
		atom       = `(?:[^\^$\\*+?()[\]{}|]|` + escape + `|` + shorthand + `|` + class + `|\))`
		other      = `[\^$|]|\\[bB]|\((?:\?:)?`
	)
	return regexp.MustCompile(`^(?:` + atom + quantifier + `|` + other + `)*$`)
}()

// lookarounds makes plain groups of what Go's syntax lacks.
var lookarounds = strings.NewReplacer("(?=", "(?:", "(?!", "(?:", "(?<=", "(?:", "(?<!", "(?:")

func isPortablePattern(pattern string) bool {
	const maxSize = 4 << 10
	pattern = lookarounds.Replace(pattern)
	if len(pattern) > maxSize || !portablePattern.MatchString(pattern) {
		return false
	}
	_, err := syntax.Parse(pattern, syntax.Perl) // for the brackets and the ranges
	return err == nil
}
