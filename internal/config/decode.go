package config

import (
	"fmt"
	"reflect"
	"strings"

	"github.com/goccy/go-yaml/ast"

	"github.com/usher-mcp/usher/internal/policy"
)

// maxAliases bounds the aliases that one file may follow, which ends an alias that refers to itself.
const maxAliases = 1000

// decoder lays a syntax tree over the defaults, and records the line of each
// key. It expands ${NAME} in parsed values, so no variable can add structure.
type decoder struct {
	*file
	sources
	anchors map[string]ast.Node
	aliases int // how many have been followed

	expansions map[string]expansion
}

// decode stores node, the value of key, in to.
func (d *decoder) decode(key string, node ast.Node, to reflect.Value) error {
	if sandbox, ok := to.Addr().Interface().(*Sandbox); ok {
		done, err := d.sandbox(key, node, sandbox)
		if done {
			return err
		}
	}
	isSection := to.Kind() == reflect.Struct || to.Kind() == reflect.Map
	switch n := node.(type) {
	case *ast.AnchorNode:
		d.anchors[n.Name.GetToken().Value] = n.Value
		return d.decode(key, n.Value, to)
	case *ast.AliasNode:
		target := d.anchors[n.Value.GetToken().Value]
		d.aliases++
		if target == nil || d.aliases > maxAliases {
			return d.errorf(key, "the alias names no earlier anchor, or names itself; quote a value that starts with *")
		}
		return d.decode(key, target, to)
	case *ast.TagNode:
		return d.errorf(key, "YAML tags are not supported; quote a value that starts with !")
	case *ast.NullNode:
		if isSection {
			return nil
		}
		return d.errorf(key, "has no value; give %s, or remove the line", describeType(to))
	case *ast.MappingNode:
		if isSection {
			return d.mapping(key, n, to)
		}
		if to.Kind() == reflect.String { // inside { } the parser splits mcp:tools at its colon
			return d.errorf(key, "must be %s; put a value that holds a colon in quotes", describeType(to))
		}
	case *ast.SequenceNode:
		if to.Kind() == reflect.Slice {
			return d.list(key, n.Values, to)
		}
	case *ast.LiteralNode:
		return d.decode(key, n.Value, to)
	case ast.ScalarNode:
		if to.Kind() == reflect.Slice { // one value stands for a list of one
			return d.list(key, []ast.Node{n}, to)
		}
		if to.Type() == reflect.TypeFor[policy.Tool]() { // a tool may be given by its name alone
			return d.decode(key, n, to.FieldByName("Name"))
		}
		if !isSection {
			return d.scalar(key, n.GetToken().Value, to)
		}
	}
	return d.errorf(key, "must be %s", describeType(to))
}

func (d *decoder) scalar(key, written string, to reflect.Value) error {
	text, err := expand(written)
	if err != nil {
		return d.errorf(key, "%v", err)
	}
	d.noteExpansion(key, written, text)
	if ok := setScalar(to, text); !ok {
		return d.errorf(key, "%q is not %s", written, describeType(to))
	}
	return nil
}

func (d *decoder) list(key string, nodes []ast.Node, to reflect.Value) error {
	to.Set(reflect.MakeSlice(to.Type(), len(nodes), len(nodes)))
	for i, n := range nodes {
		d.set(item(key, i), d.at(n))
		if err := d.decode(item(key, i), n, to.Index(i)); err != nil {
			return err
		}
	}
	return nil
}

func (d *decoder) mapping(key string, n *ast.MappingNode, to reflect.Value) error {
	// What << merges comes first, so that the keys beside it win.
	for _, pair := range n.Values {
		if pair.Key.IsMergeKey() {
			if err := d.merge(key, pair, to); err != nil {
				return err
			}
		}
	}
	for _, pair := range n.Values {
		if !pair.Key.IsMergeKey() {
			if err := d.entry(key, pair, to); err != nil {
				return err
			}
		}
	}
	return nil
}

// merge decodes the value of a << into the section around it.
func (d *decoder) merge(key string, pair *ast.MappingValueNode, to reflect.Value) error {
	err := d.decode(key, pair.Value, to)
	if err != nil && key == "" { // the top level has no key whose line the error could name
		return fmt.Errorf("%s: <<: %w", d.at(pair.Key), err)
	}
	return err
}

// entry decodes one `name: value` into the map or the struct to.
func (d *decoder) entry(parent string, pair *ast.MappingValueNode, to reflect.Value) error {
	name := pair.Key.GetToken().Value
	key := child(parent, name)
	d.set(key, d.at(pair.Key))
	if to.Kind() == reflect.Map {
		if to.IsNil() {
			to.Set(reflect.MakeMap(to.Type()))
		}
		value := reflect.New(to.Type().Elem()).Elem()
		err := d.decode(key, pair.Value, value)
		to.SetMapIndex(reflect.ValueOf(name), value)
		return err
	}
	var names []string
	for _, f := range fieldsOf(to) {
		if f.key == name {
			return d.decode(key, pair.Value, f.value)
		}
		names = append(names, f.key)
	}
	return d.errorf(key, "unknown key; the keys here are %s", strings.Join(names, ", "))
}
