package policy

import (
	"crypto/sha256"
	"encoding/base64"
	"iter"
	"maps"
	"strings"
)

// A packed scope names single tools by short digests, so that hundreds of them fit a header.
// Two names with the same digest are easy to find. So a digest never stands for a name by
// itself: the server's catalog says which tool it belongs to.
const (
	packedPrefix = "mcp:tools:packed:"
	digestLength = 8 // characters, which hold 48 bits

	// maxOwners bounds what a catalog remembers of a server that keeps renaming its tools.
	maxOwners = 50_000
)

// digest returns the start of the name's SHA-256 hash in base64url, where a character holds 6 bits.
func digest(tool string) string {
	sum := sha256.Sum256([]byte(tool))
	return base64.RawURLEncoding.EncodeToString(sum[:digestLength*6/8])
}

// digestsIn yields the digests of a packed scope. Any other scope has none.
func digestsIn(scope string) iter.Seq[string] {
	return func(yield func(string) bool) {
		rest, packed := strings.CutPrefix(scope, packedPrefix)
		if !packed {
			return
		}
		for len(rest) >= digestLength {
			if !yield(rest[:digestLength]) {
				return
			}
			rest = rest[digestLength:]
		}
	}
}

// digestOwners maps a digest to its tool's name, or to "" if several tools have had it.
type digestOwners map[string]string

// with returns the owners after a new listing. Tools that have gone keep their digests,
// because tokens still hold them, and must not cover a newcomer with the same one.
func (o digestOwners) with(tools []Tool) digestOwners {
	owners := make(digestOwners, len(tools))
	for _, t := range tools {
		d := digest(t.Name)
		_, shared := owners[d]
		former, known := o[d]
		changedOwner := known && former != t.Name
		if shared || changedOwner {
			owners[d] = ""
		} else {
			owners[d] = t.Name
		}
	}
	if len(o) > maxOwners {
		return owners // forget the tools that have gone
	}
	all := make(digestOwners, max(len(o), len(owners)))
	maps.Copy(all, o)
	maps.Copy(all, owners)
	return all
}

// digestOf returns the digest that stands for tool and for no other, if there is one.
func (s *Server) digestOf(tool string) (d string, ok bool) {
	if s.isUserTool(tool) { // the user may link another account, whose listing would give the digest to another tool
		return "", false
	}
	d = digest(tool)
	if owner, known := s.Catalog.owners()[d]; known {
		return d, owner == tool
	}
	return d, s.TrustsDigests
}

// packedCoversTool reports whether a packed scope holds a digest that stands for tool.
func (s *Server) packedCoversTool(scope, tool string) bool {
	wanted, ok := s.digestOf(tool)
	if !ok {
		return false
	}
	for d := range digestsIn(scope) {
		if d == wanted {
			return true
		}
	}
	return false
}

// Pack returns scopes with those of single tools folded into one. A tool that the
// server has not listed, or that shares its digest with another, keeps its own scope.
func (s *Server) Pack(scopes []string) (packed []string) {
	var digests strings.Builder
	for _, scope := range scopes {
		if name, single := s.ToolOfScope(scope); single {
			if d, ok := s.digestOf(name); ok {
				digests.WriteString(d)
				continue
			}
		}
		packed = append(packed, scope)
	}
	if digests.Len() > 0 {
		packed = append(packed, packedPrefix+digests.String())
	}
	return packed
}

// Unpack is the inverse of Pack. It drops the digests that belong to no one tool.
func (s *Server) Unpack(scopes []string) []string {
	owners := s.Catalog.owners()
	var plain []string
	for _, scope := range scopes {
		if !strings.HasPrefix(scope, packedPrefix) {
			plain = append(plain, scope)
		}
		for d := range digestsIn(scope) {
			name := owners[d]
			if name != "" && !s.isUserTool(name) { // see digestOf
				plain = append(plain, s.ToolScope(name))
			}
		}
	}
	return Union(nil, plain...)
}

// IsPacked reports whether scope, with or without a server's name before it, came from Pack.
func IsPacked(scope string) bool { return strings.Contains(scope, packedPrefix) }
