package config

import (
	"reflect"
	"slices"

	"github.com/goccy/go-yaml/ast"
)

const mergeForms = "a list of servers' names, such as [files, tracker], " +
	"or a section from each prefix to a server's name, such as {fs: files, tr: tracker}"

// merge decodes a list of servers, or a mapping from prefixes to servers. It returns false for any other node.
// Either way the members' keys are those of a list, so that the checks need not know the form.
func (d *decoder) merge(key string, node ast.Node, to *Merge) (fits bool) {
	*to = Merge{}
	add := func(prefix, server ast.Node) {
		at := item(key, len(*to))
		var member MergeMember
		d.locate(at, prefix)
		d.decode(at, server, reflect.ValueOf(&member.Server).Elem())
		member.Prefix = member.Server
		if prefix != server {
			member.Prefix = prefix.GetToken().Value
		}
		*to = append(*to, member)
	}
	switch n := node.(type) {
	case *ast.MappingNode:
		for _, pair := range n.Values {
			if pair.Key.IsMergeKey() {
				d.fail(key, "cannot take members with <<; list each, in the order that their tools are to have")
				d.skip(pair.Value)
				continue
			}
			add(pair.Key, pair.Value)
		}
	case *ast.SequenceNode:
		if slices.ContainsFunc(n.Values, func(entry ast.Node) bool { return entry.Type() == ast.MappingType }) {
			return false
		}
		for _, entry := range n.Values {
			add(entry, entry)
		}
	case ast.ScalarNode: // one value stands for a list of one
		add(n, n)
	default:
		return false
	}
	return true
}
