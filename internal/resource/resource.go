// Package resource is the protected resource of the MCP specification. The gateway and package guard share it.
//
// Call New for each MCP server, and then Serve for each request. Serve, in sequence.go, is the one sequence of
// steps that every request takes. The other files are its steps:
//
//   - origin.go, token.go, proof.go: who is calling.
//   - read.go: what they ask for.
//   - decide.go, arguments.go, denial.go, reasons.go: whether they may, and why not.
//   - filter.go: what they see of the reply.
//   - refuse.go, metadata.go: the challenges, and the document that those point to.
package resource

import (
	"fmt"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/dpop"
	"github.com/usher-mcp/usher/internal/policy"
)

// Config describes one protected resource.
type Config struct {
	Server *policy.Server
	Issuer string
	// BasePath, if set, is the start of the resource's path, and all of the host that is known to reach this server.
	// Challenges then point to metadata below it, not at the root of the host.
	BasePath string

	Metadata        oauth.ResourceMetadata // the optional members; the others are filled in
	PrivateTools    bool                   // keep the tools' names out of the metadata
	PublicMembers   []string               // of a merge: the names of the members whose tools the metadata may name
	HideUnscoped    bool                   // list only the tools that a token covers
	ExplicitDenials bool                   // answer what the rules forbid with 403, not like an unknown name

	// Serve needs these.
	Origins    OriginRule
	Proofs     dpop.Checker
	SeenProofs *dpop.Seen
}

// Protected is one protected resource. It does not change, and is safe for concurrent use.
type Protected struct {
	Config
	origin    string
	spellings []*spelling // the configured one first
}

// New checks c and returns the resource that it describes.
func New(c Config) (*Protected, error) {
	u, err := oauth.ParseResource(c.Server.Resource)
	if err != nil || u.RawQuery != "" {
		return nil, fmt.Errorf("the resource %q must be an http(s) URL with no query or fragment", c.Server.Resource)
	}
	if _, err := oauth.ParseResource(c.Issuer); err != nil {
		return nil, fmt.Errorf("the issuer %q must be the authorization server's http(s) URL", c.Issuer)
	}
	for _, scope := range c.Server.DefaultScopes {
		if !policy.IsScopeToken(scope) {
			return nil, fmt.Errorf("the scope %q must be printable ASCII with no space, quote or backslash", scope)
		}
	}
	spellings := spellingsOf(c.Server.Resource, u, c.BasePath)
	return &Protected{Config: c, origin: oauth.Origin(u), spellings: spellings}, nil
}
