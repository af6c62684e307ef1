package policy

import (
	"slices"
	"strings"
)

// AssignScopes distributes the scopes of a request among ss, and returns one Access for each server, unpacked.
// A bare scope goes to each server that knows it, and SERVER/scope to that server alone.
// The scopes that no server knows are returned as unknown.
func (ss Servers) AssignScopes(
	requested []string, knows func(s *Server, scope string) bool,
) (access []Access, unknown []string) {
	access = make([]Access, len(ss))
	for i, s := range ss {
		access[i].Resource = s.Resource
	}
	for _, scope := range requested {
		if i, bare, ok := ss.cutQualifier(scope, knows); ok {
			access[i].Scopes = append(access[i].Scopes, bare)
			continue
		}
		known := false
		for i, s := range ss {
			if knows(s, scope) {
				access[i].Scopes = append(access[i].Scopes, scope)
				known = true
			}
		}
		if !known {
			unknown = append(unknown, scope)
		}
	}
	for i, s := range ss {
		access[i].Scopes = s.Unpack(access[i].Scopes)
	}
	return access, unknown
}

// cutQualifier reads a requested scope as SERVER/scope, and returns that server's index and the bare scope.
// It reports false if the scope is not to be read so.
func (ss Servers) cutQualifier(scope string, knows func(*Server, string) bool) (index int, bare string, ok bool) {
	name, bare, _ := strings.Cut(scope, "/")
	index = slices.IndexFunc(ss, func(s *Server) bool { return s.Name == name && knows(s, bare) })
	if index < 0 {
		return 0, "", false
	}
	// Among several servers the prefix decides. With only one, a tool whose own name has a slash comes first.
	if len(ss) == 1 && knows(ss[0], scope) {
		return 0, "", false
	}
	return index, bare, true
}
