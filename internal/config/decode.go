package config

import (
	"errors"
	"reflect"
	"regexp"
	"strings"

	"github.com/goccy/go-yaml/ast"

	"github.com/usher-mcp/usher/internal/policy"
)

// maxAliases bounds the aliases that one file may follow, which ends an alias that refers to itself.
const maxAliases = 1000

const bareTag = "YAML tags are not supported; quote a value that starts with !"

// nameAndEquals matches the start of NAME=VALUE, which YAML takes for one name.
var nameAndEquals = regexp.MustCompile(`^[\w-]+=`)

// decoder lays a syntax tree over the defaults, and records the line of each key. It goes on after a fault.
// It expands ${NAME} in parsed values, so no variable can add structure.
type decoder struct {
	*file
	sources
	layout
	anchors map[string]ast.Node
	aliases int // how many have been followed

	expansions map[string]expansion
	faults     Faults
}

// layout is what the decoder notes of the file's form, by key, for the reporting of faults.
type layout struct {
	positions map[string]position
	sections  map[string]bool // the keys that hold settings, and not a value
}

// locate records that n sets key.
func (d *decoder) locate(key string, n ast.Node) {
	at := n.GetToken().Position
	d.set(key, d.at(n))
	d.positions[key] = position{at.Line, at.Column}
}

// fail records that the value of key cannot be read.
func (d *decoder) fail(key, format string, args ...any) { d.record(d.fault(key, format, args...)) }

// record is fail for a fault that the caller has made.
func (d *decoder) record(f Fault) {
	f.position = d.positions[f.Key]
	f.unread = true
	d.faults = append(d.faults, f)
}

// skip notes the anchors in a node that is not decoded, so that their aliases are no further faults.
func (d *decoder) skip(node ast.Node) {
	for _, n := range ast.Filter(ast.AnchorType, node) {
		if anchor, ok := n.(*ast.AnchorNode); ok {
			d.anchors[anchor.Name.GetToken().Value] = anchor.Value
		}
	}
}

// decode stores node, the value of key, in to.
func (d *decoder) decode(key string, node ast.Node, to reflect.Value) {
	sandbox, isSandbox := to.Addr().Interface().(*Sandbox)
	if isSandbox && d.sandbox(key, node, sandbox) {
		return
	}
	switch n := node.(type) {
	case *ast.AnchorNode:
		d.anchors[n.Name.GetToken().Value] = n.Value
		d.decode(key, n.Value, to)
	case *ast.AliasNode:
		d.alias(key, n, to)
	case *ast.LiteralNode:
		d.decode(key, n.Value, to)
	case *ast.TagNode:
		d.fail(key, bareTag)
		d.skip(n)
	case *ast.NullNode:
		if !takesKeys(to) {
			d.fail(key, "has no value; give %s, or remove the line", describeType(to))
		} else if looksTurnedOff(n, to) {
			d.fail(key, "%s", wrongShape(key, node, to))
		}
	default:
		if !d.value(key, node, to) {
			d.fail(key, "%s", wrongShape(key, node, to))
			d.skip(node)
		}
	}
}

func takesKeys(to reflect.Value) bool {
	isSection := to.Kind() == reflect.Struct || to.Kind() == reflect.Map
	return isSection && to.Type() != reflect.TypeFor[policy.Value]()
}

func (d *decoder) alias(key string, n *ast.AliasNode, to reflect.Value) {
	target := d.anchors[n.Value.GetToken().Value]
	d.aliases++
	if target == nil || d.aliases > maxAliases {
		d.fail(key, "the alias names no earlier anchor, or names itself; quote a value that starts with *")
		return
	}
	d.decode(key, target, to)
}

// value decodes a mapping, a list or a scalar. It returns false if to takes no node of that shape.
func (d *decoder) value(key string, node ast.Node, to reflect.Value) (fits bool) {
	mapping, isMapping := node.(*ast.MappingNode)
	sequence, isSequence := node.(*ast.SequenceNode)
	_, isScalar := node.(ast.ScalarNode)
	condition, isCondition := to.Addr().Interface().(*policy.Condition)
	allowed, isAllowedValue := to.Addr().Interface().(*policy.Value)
	merge, isMerge := to.Addr().Interface().(*Merge)
	switch {
	case isMerge:
		return d.merge(key, node, merge)
	case isCondition && !isMapping:
		return d.condition(key, node, condition)
	case isAllowedValue:
		return d.allowedValue(key, node, allowed)
	case isMapping && takesKeys(to):
		d.mapping(key, mapping, to)
	case isSequence && to.Kind() == reflect.Slice:
		d.list(key, sequence.Values, to)
	case isScalar && to.Kind() == reflect.Slice: // one value stands for a list of one
		d.list(key, []ast.Node{node}, to)
	case isScalar && to.Type() == reflect.TypeFor[policy.Tool](): // a tool may be given by its name alone
		d.decode(key, node, to.FieldByName("Name"))
	case isScalar && !takesKeys(to):
		d.scalar(key, node.GetToken().Value, to)
	default:
		return false
	}
	return true
}

func (d *decoder) scalar(key, written string, to reflect.Value) {
	text, ok := d.expand(key, written)
	switch {
	case !ok && to.Kind() == reflect.String:
		to.SetString(written) // so that the checks of other settings see that this one was given
	case ok && !setScalar(to, text):
		d.fail(key, "%q is not %s", written, describeType(to))
	}
}

// expand returns written with the value of each ${NAME}, or records a fault for each that has none.
func (d *decoder) expand(key, written string) (text string, ok bool) {
	text, errs := expand(written)
	for _, err := range errs {
		f := d.fault(key, "%v", err)
		f.external = !errors.Is(err, errMalformedReference)
		d.record(f)
	}
	if len(errs) > 0 {
		return "", false
	}
	d.noteExpansion(key, written, text)
	return text, true
}

func (d *decoder) list(key string, nodes []ast.Node, to reflect.Value) {
	to.Set(reflect.MakeSlice(to.Type(), len(nodes), len(nodes)))
	for i, n := range nodes {
		d.locate(item(key, i), n)
		d.decode(item(key, i), n, to.Index(i))
	}
}

func (d *decoder) mapping(key string, n *ast.MappingNode, to reflect.Value) {
	// What << merges comes first, so that the keys beside it win.
	var own []*ast.MappingValueNode
	for _, pair := range d.withoutRepeatedKeys(key, n.Values) {
		if !pair.Key.IsMergeKey() {
			own = append(own, pair)
			continue
		}
		if key == "" { // the top level has no key whose line a fault could name
			d.locate(key, pair.Key)
		}
		d.decode(key, pair.Value, to)
	}
	for _, pair := range own {
		d.entry(key, n, pair, to)
	}
}

// withoutRepeatedKeys returns the first pair of each key, and records a fault for each other.
func (d *decoder) withoutRepeatedKeys(section string, pairs []*ast.MappingValueNode) (first []*ast.MappingValueNode) {
	lines := map[string]int{}
	for _, pair := range pairs {
		name := pair.Key.GetToken()
		line, isRepeated := lines[name.Value]
		if !isRepeated {
			lines[name.Value] = name.Position.Line
			first = append(first, pair)
			continue
		}
		d.locate(child(section, name.Value), pair.Key)
		d.fail(child(section, name.Value), "is already defined on line %d; give each key once", line)
		d.skip(pair.Value)
	}
	return first
}

// isMeantAsAssignment reports whether a name with an = cannot be right. Some names, such as a claim's, may have one.
func isMeantAsAssignment(parent string, pair *ast.MappingValueNode, to reflect.Value) bool {
	return to.Kind() == reflect.Struct || nameOf(parent) == "env" || pair.Value.Type() == ast.NullType
}

// entry decodes pair, one `name: value` of section, into the map or the struct to.
func (d *decoder) entry(parent string, section *ast.MappingNode, pair *ast.MappingValueNode, to reflect.Value) {
	name := pair.Key.GetToken().Value
	if before := nameAndEquals.FindString(name); before != "" && isMeantAsAssignment(parent, pair, to) {
		key := child(parent, strings.TrimSuffix(before, "=")) // the rest may be a secret
		d.locate(key, pair.Key)
		d.fail(key, "write a colon and a space in place of the =, as in `NAME: VALUE`")
		d.skip(pair.Value)
		return
	}
	key := child(parent, name)
	d.locate(key, pair.Key)
	if to.Kind() == reflect.Map {
		if to.IsNil() {
			to.Set(reflect.MakeMap(to.Type()))
		}
		value := reflect.New(to.Type().Elem()).Elem()
		d.sections[key] = takesKeys(value)
		d.decode(key, pair.Value, value)
		to.SetMapIndex(reflect.ValueOf(name), value)
		return
	}
	d.sections[parent] = true
	for _, f := range fieldsOf(to) {
		if f.key == name {
			d.forgetMerged(key, f.value)
			d.decode(key, pair.Value, f.value)
			return
		}
	}
	advice := unknownKey{parent: parent, name: name, value: pair.Value, section: section, in: to.Type()}.advice()
	f := d.fault(key, "unknown key; %s", advice.text)
	f.meant = advice.meant
	d.record(f)
	d.skip(pair.Value)
}
