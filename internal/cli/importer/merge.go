package importer

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/config"
)

// merge returns the merge of all servers, under a name that none of them has. A single server gets none.
func (s settings) merge() *Merge {
	if len(s.servers) < 2 {
		return nil
	}
	isTaken := func(name string) bool {
		return slices.ContainsFunc(s.servers, func(srv *server) bool { return strings.EqualFold(srv.name, name) })
	}
	name := firstFree("all", "-", isTaken)
	origin := cmp.Or(s.url, fmt.Sprintf("http://127.0.0.1:%d", s.port()))
	return &Merge{Name: name, URL: origin + "/" + name + "/mcp"}
}

// members gives each server a prefix. That is its name, unless the name would be ambiguous or has a dot,
// which many clients refuse in a tool's name.
func (s settings) members() config.Merge {
	members := make(config.Merge, len(s.servers))
	isTaken := func(prefix string) bool {
		return slices.ContainsFunc(members, func(m config.MergeMember) bool {
			return m.Prefix != "" && config.PrefixesOverlap(m.Prefix, prefix)
		})
	}
	// Names without an underscore go first, so that of a and a_b it is the second that changes.
	for _, unwanted := range []string{"._", "."} {
		for i, srv := range s.servers {
			fits := config.IsPrefix(srv.name) && !strings.ContainsAny(srv.name, unwanted)
			if members[i].Prefix == "" && fits && !isTaken(srv.name) {
				members[i] = config.MergeMember{Prefix: srv.name, Server: srv.name}
			}
		}
	}
	for i, srv := range s.servers {
		if members[i].Prefix == "" {
			stem := slug(strings.NewReplacer(".", "-", "_", "-").Replace(srv.name))
			members[i] = config.MergeMember{Prefix: firstFree(stem, "-", isTaken), Server: srv.name}
		}
	}
	return members
}

func (s settings) writeMerge(w *yamlWriter, name string) {
	w.comment("One URL and one sign-in for all the servers below, which keep their own URLs and rules. " +
		"Here their tools are called PREFIX_TOOL. List a server that you add later here too.")
	members := s.members()
	hasOwnPrefixes := slices.ContainsFunc(members, func(m config.MergeMember) bool { return m.Prefix != m.Server })
	w.section(name, func() {
		if hasOwnPrefixes {
			writePrefixes(w, members)
			return
		}
		var names []string
		for _, m := range members {
			names = append(names, quoteKey(m.Server))
		}
		w.list("merge", names)
	})
}

func writePrefixes(w *yamlWriter, members config.Merge) {
	w.comment("Each line has a prefix, and then its server.")
	w.section("merge", func() {
		for _, m := range members {
			w.field(m.Prefix, quoteKey(m.Server))
		}
	})
}
