package store

import (
	"crypto/sha256"
	"fmt"
	"time"

	"github.com/usher-mcp/usher/internal/policy"
)

// Authorization is what a client asks for, and later what its user consented to. The JSON names are the stored format.
type Authorization struct {
	Access []policy.Access `json:"access"`
	// Asked is a fingerprint of the scope that the client asked for.
	Asked string `json:"asked,omitempty"`
	// Forwards lists the resources that, by this consent, get the user's token from their provider.
	Forwards []string `json:"forwards,omitempty"`
	// Members has what the user decided about the members of the merges in Access.
	Members []MemberChoice `json:"members,omitempty"`
	// ReadOnly says that the user chose read-only. No scope of Access then covers a tool that is not marked so.
	ReadOnly bool `json:"read_only,omitempty"`
	// ByDefault says that the client's list of resources was empty, and the default audience stood in.
	ByDefault bool `json:"by_default,omitempty"`
	// IdentityScopes lists the scopes of OpenID Connect.
	IdentityScopes []string `json:"identity,omitempty"`
	// DPoPKey is the thumbprint of the client's DPoP key, if tokens are bound to one.
	DPoPKey string `json:"dpop_jkt,omitempty"`
	// App is Client.App as the user was shown it. It is empty for a device.
	App string `json:"app,omitempty"`
	// SignedIn is when the user signed in.
	SignedIn time.Time `json:"signed_in,omitzero"`
}

// ScopesAt returns as much of scopes as a token under a may carry to server. The gateway applies ReadOnly to each
// call, but a server that guards itself sees only the scopes.
func (a *Authorization) ScopesAt(server *policy.Server, scopes []string) []string {
	if a.ReadOnly && server.SelfGuarded {
		return server.KeepReadOnly(scopes)
	}
	return scopes
}

// App returns a name that all registrations of one program share, so that the program keeps its MCP sessions when
// it registers again. It is empty for other clients. A registration can be edited, so trust only the App of a grant.
func (c *Client) App() string {
	if c.Source != SourceRegistration {
		return ""
	}
	return fmt.Sprintf("app:%x", sha256.Sum256(fmt.Appendf(nil, "%q %q", c.Name, c.RedirectURIs)))
}
