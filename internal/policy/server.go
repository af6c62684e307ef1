package policy

import (
	"slices"
	"strings"
)

// Server is the policy of one MCP server: its rules, its scopes, and how tokens for it are issued.
// It does not change once it is in use.
type Server struct {
	Name                   string
	Resource               string // its canonical URL, which is the audience of its tokens
	Default                bool   // it serves requests that name no resource
	DefaultScopes          []string
	Rules                  []Rule              // nil allows everyone everything; an empty list allows nothing
	NamedScopes            map[string][]string // the operator's own scopes, each a list of tool patterns
	Catalog                *Catalog            // nil if nobody will ever list the tools
	ForwardTokenProvider   string              // the provider whose access tokens its backend gets, if any
	NeedsLink              bool                // it is reached with each user's own account there
	RequireDPoP            bool                // it takes no bearer token
	SelfGuarded            bool                // it checks its tokens itself, and knows no rules
	ClosedToSelfRegistered bool                // self-registered clients may not ask for it
	Opaque                 bool                // its tokens are not JWTs
	ConsentExempt          []string            // patterns of the tools that an exchange may add without consent
	Exchanges              []Exchange

	// CatalogOf is set with NeedsLink, and returns the tools that one user's link has shown, or nil; see ForUser.
	// It may read the store, and never asks the server.
	CatalogOf func(userID string) *Catalog

	// Members is set for a merge, by WithMembers. Its Rules can only narrow what the members' own allow.
	Members []*Member

	// Only the gateway enforces these.
	Approvals   []Approval
	Limits      []Limit
	ToolChanges string // ChangesAllow, ChangesWarn or ChangesBlock

	// TrustsDigests is for a server that only checks tokens, and whose Catalog may lack tools that their issuer
	// has listed. In a packed scope, a digest that belongs to none of its tools then covers any name that has it.
	TrustsDigests bool
}

// Exchange lets Clients trade a token for another server for a token with at most Scopes on this one (RFC 8693).
type Exchange struct {
	Server  string   `yaml:"server"` // the other server's name
	Clients []string `yaml:"clients"`
	Scopes  []string `yaml:"scopes"`
}

// IsConsentExempt reports whether scope is that of one tool which needs no consent of its own.
func (s *Server) IsConsentExempt(scope string) bool {
	name, ok := s.ToolOfScope(scope)
	return ok && MatchList(s.ConsentExempt, name)
}

// KnowsScope reports whether scope means something on s.
func (s *Server) KnowsScope(scope string) bool {
	if name, ok := s.ToolOfScope(scope); ok {
		// Any word could be a tool's bare name, so that must be in the catalog. The form tool:NAME need not be.
		_, listed := s.Catalog.Tool(name)
		hasToolPrefix := name != scope
		return listed || hasToolPrefix
	}
	if slices.Contains(UmbrellaScopes, scope) || s.NamedScopes[scope] != nil {
		return true
	}
	return strings.HasPrefix(scope, packedPrefix) && IsScopeToken(scope)
}
