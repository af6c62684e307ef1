package oauth

import (
	"slices"
	"strings"
)

// ScopeFingerprint identifies a scope parameter in few bytes, whatever the order of its scopes. Grants store it.
func ScopeFingerprint(scope string) string {
	names := strings.Fields(scope)
	if len(names) == 0 {
		return ""
	}
	slices.Sort(names)
	return Hash(strings.Join(names, " "))[:16]
}
