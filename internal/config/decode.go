package config

import (
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/goccy/go-yaml/ast"

	"github.com/usher-mcp/usher/internal/policy"
)

// maxAliases ends an alias that refers to itself.
const maxAliases = 1000

// decoder lays a syntax tree over the defaults, and records the line of each
// key. It expands ${NAME} in parsed values, so no variable can add structure.
type decoder struct {
	*file
	sources
	anchors map[string]ast.Node
	aliases int

	expansions map[string]expansion
}

func (d *decoder) decode(key string, node ast.Node, to reflect.Value) error {
	if sandbox, ok := to.Addr().Interface().(*Sandbox); ok {
		if done, err := d.sandbox(key, node, sandbox); done {
			return err
		}
	}
	section := to.Kind() == reflect.Struct || to.Kind() == reflect.Map
	switch n := node.(type) {
	case *ast.AnchorNode:
		d.anchors[n.Name.GetToken().Value] = n.Value
		return d.decode(key, n.Value, to)
	case *ast.AliasNode:
		target := d.anchors[n.Value.GetToken().Value]
		if d.aliases++; target == nil || d.aliases > maxAliases {
			return d.errorf(key, "the alias names no earlier anchor, or names itself; quote a value that starts with *")
		}
		return d.decode(key, target, to)
	case *ast.TagNode:
		return d.errorf(key, "YAML tags are not supported; quote a value that starts with !")
	case *ast.NullNode:
		if section {
			return nil
		}
		return d.errorf(key, "has no value; give %s, or remove the line", kindOf(to))
	case *ast.MappingNode:
		if section {
			return d.mapping(key, n, to)
		}
		if to.Kind() == reflect.String { // inside { } the parser splits mcp:tools at its colon
			return d.errorf(key, "must be %s; put a value that holds a colon in quotes", kindOf(to))
		}
	case *ast.SequenceNode:
		if to.Kind() == reflect.Slice {
			return d.list(key, n.Values, to)
		}
	case *ast.LiteralNode:
		return d.decode(key, n.Value, to)
	case ast.ScalarNode:
		if to.Kind() == reflect.Slice {
			return d.list(key, []ast.Node{n}, to)
		}
		if to.Type() == reflect.TypeFor[policy.Tool]() { // a name alone
			return d.decode(key, n, to.FieldByName("Name"))
		}
		if !section {
			return d.scalar(key, n.GetToken().Value, to)
		}
	}
	return d.errorf(key, "must be %s", kindOf(to))
}

func (d *decoder) scalar(key, written string, to reflect.Value) error {
	text, err := expand(written)
	if err != nil {
		return d.errorf(key, "%v", err)
	}
	d.noteExpansion(key, written, text)
	if !setScalar(to, text) {
		return d.errorf(key, "%q is not %s", written, kindOf(to))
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
			if err := d.decode(key, pair.Value, to); err != nil && key == "" { // the top has no key to give the line
				return fmt.Errorf("%s: <<: %w", d.at(pair.Key), err)
			} else if err != nil {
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
	known := fieldsOf(to)
	if i := slices.IndexFunc(known, func(f field) bool { return f.key == name }); i >= 0 {
		return d.decode(key, pair.Value, known[i].value)
	}
	names := make([]string, len(known))
	for i, f := range known {
		names[i] = f.key
	}
	return d.errorf(key, "unknown key; the keys here are %s", strings.Join(names, ", "))
}
