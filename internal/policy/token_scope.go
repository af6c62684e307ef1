package policy

import "strings"

// FormatScope writes access as a token's scope. With several servers each scope is
// SERVER/scope, so that a name on one never covers the same name on another.
func (ss Servers) FormatScope(access []Access) string {
	var scopes []string
	for _, s := range ss.InAccess(access) {
		for _, scope := range ScopesOn(access, s.Resource) {
			scopes = append(scopes, s.QualifyScope(scope, len(access)))
		}
	}
	return strings.Join(scopes, " ")
}

// QualifyScope writes one of s's scopes for a token with that many audiences. See Servers.FormatScope.
func (s *Server) QualifyScope(scope string, audiences int) string {
	if audiences == 1 {
		return scope
	}
	return s.Name + "/" + scope
}

// maxUnpackedLength is the longest scope, in bytes, that is not packed.
// It keeps a token, and the headers made from it, under 8 KiB.
const maxUnpackedLength = 4000

// NeedsPacking reports whether access is too long for a header unless it is packed.
func (ss Servers) NeedsPacking(access []Access) bool {
	return len(ss.FormatScope(access)) > maxUnpackedLength
}

// FormatCompactScope is FormatScope for a header: a scope that would be too long is packed.
func (ss Servers) FormatCompactScope(access []Access) string {
	scope := ss.FormatScope(access)
	if len(scope) <= maxUnpackedLength {
		return scope
	}
	var packed []Access
	for _, s := range ss.InAccess(access) {
		scopes := s.Pack(ScopesOn(access, s.Resource))
		packed = append(packed, Access{Resource: s.Resource, Scopes: scopes})
	}
	return ss.FormatScope(packed)
}

// ParseTokenScope is the inverse of FormatScope. It returns the scopes on s of a token with that many audiences.
func (s *Server) ParseTokenScope(scope string, audiences int) []string {
	scopes := strings.Fields(scope)
	if audiences == 1 {
		return scopes
	}
	var own []string
	for _, qualified := range scopes {
		if bare, ok := strings.CutPrefix(qualified, s.Name+"/"); ok {
			own = append(own, bare)
		}
	}
	return own
}
