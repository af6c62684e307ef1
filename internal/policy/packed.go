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

func digest(tool string) string {
	sum := sha256.Sum256([]byte(tool))
	return base64.RawURLEncoding.EncodeToString(sum[:digestLength*6/8])
}

// digestsIn yields the digests of a packed scope. Any other scope has none.
func digestsIn(scope string) iter.Seq[string] {
	return func(yield func(string) bool) {
		rest, packed := strings.CutPrefix(scope, packedPrefix)
		for packed && len(rest) >= digestLength && yield(rest[:digestLength]) {
			rest = rest[digestLength:]
		}
	}
}

// digestOwners maps a digest to its tool's name, or to "" if several tools have had it.
type digestOwners map[string]string

// with returns the owners after a new listing. Tools that have gone keep their digests,
// because tokens still hold them, and must not open a newcomer with the same one.
func (before digestOwners) with(tools []Tool) digestOwners {
	owners := make(digestOwners, len(tools))
	for _, t := range tools {
		d := digest(t.Name)
		_, shared := owners[d]
		if former, known := before[d]; shared || known && former != t.Name {
			owners[d] = ""
		} else {
			owners[d] = t.Name
		}
	}
	if len(before) > maxOwners {
		return owners
	}
	all := make(digestOwners, max(len(before), len(owners)))
	maps.Copy(all, before)
	maps.Copy(all, owners)
	return all
}

// digestOf returns the digest that stands for tool and for no other, if there is one.
func (s *Server) digestOf(tool string) (d string, ok bool) {
	d = digest(tool)
	if owner, known := s.Catalog.current().owners[d]; known {
		return d, owner == tool
	}
	return d, s.TrustsDigests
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
	owners := s.Catalog.current().owners
	var plain []string
	for _, scope := range scopes {
		if !strings.HasPrefix(scope, packedPrefix) {
			plain = append(plain, scope)
		}
		for d := range digestsIn(scope) {
			if name := owners[d]; name != "" {
				plain = append(plain, s.ToolScope(name))
			}
		}
	}
	return Union(nil, plain...)
}

// IsPacked reports whether scope, with or without a server's name before it, came from Pack.
func IsPacked(scope string) bool { return strings.Contains(scope, packedPrefix) }
