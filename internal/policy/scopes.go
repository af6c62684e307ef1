package policy

import (
	"slices"
	"strings"
)

// The umbrella scopes, and the one scope that belongs to no server.
const (
	AllTools      = "mcp:tools"
	ReadTools     = "mcp:tools:read"
	AllResources  = "mcp:resources"
	AllPrompts    = "mcp:prompts"
	OfflineAccess = "offline_access"
)

// OpenID asks for an ID token.
const OpenID = "openid"

// IdentityScopes lists the scopes of OpenID Connect, which tell a client who its user is.
var IdentityScopes = []string{OpenID, "profile", "email", "groups"}

// UmbrellaScopes lists the scopes that every server has.
var UmbrellaScopes = []string{AllTools, ReadTools, AllResources, AllPrompts}

// DefaultScopes are the scopes that a server asks for unless it is told otherwise.
var DefaultScopes = []string{AllTools, AllResources, AllPrompts}

// Access is the scopes held on one server. The JSON names are the stored format.
type Access struct {
	Resource string   `json:"resource"`
	Scopes   []string `json:"scopes"`
}

// ScopesOn returns the scopes that access holds on resource.
func ScopesOn(access []Access, resource string) []string {
	for _, a := range access {
		if a.Resource == resource {
			return a.Scopes
		}
	}
	return nil
}

// Resources lists the servers that access names.
func Resources(access []Access) []string {
	resources := make([]string, len(access))
	for i, a := range access {
		resources[i] = a.Resource
	}
	return resources
}

// Union appends to scopes those of more that it lacks. Each call reads all of scopes, so add many in one call.
func Union(scopes []string, more ...string) []string {
	scopes = slices.Clip(scopes) // so that append never writes to the caller's array
	if len(more) == 1 {          // one scope is not worth a map
		if slices.Contains(scopes, more[0]) {
			return scopes
		}
		return append(scopes, more[0])
	}
	seen := make(map[string]bool, len(scopes)+len(more))
	for _, s := range scopes {
		seen[s] = true
	}
	for _, s := range more {
		if !seen[s] {
			seen[s] = true
			scopes = append(scopes, s)
		}
	}
	return scopes
}

// Filter returns a new list of the scopes for which ok is true.
func Filter(scopes []string, ok func(string) bool) []string {
	return slices.DeleteFunc(slices.Clone(scopes), func(s string) bool { return !ok(s) })
}

// IsScopeToken reports whether s is a scope-token of RFC 6749 §3.3.
func IsScopeToken(s string) bool {
	forbidden := func(r rune) bool { return r <= ' ' || r > '~' || r == '"' || r == '\\' }
	return s != "" && !strings.ContainsFunc(s, forbidden)
}
