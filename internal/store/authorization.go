package store

import (
	"crypto/sha256"
	"fmt"
	"time"

	"github.com/usher-mcp/usher/internal/policy"
)

// Authorization are what a client asks for, and then what its user consented to. The JSON names are the stored format.
type Authorization struct {
	Access    []policy.Access `json:"access"`
	Asked     string          `json:"asked,omitempty"`      // a fingerprint of the scope that the client asked for
	Forwards  []string        `json:"forwards,omitempty"`   // the resources that, by this consent, get the user's token from their provider
	ByDefault bool            `json:"by_default,omitempty"` // the client's list was empty, and the default audience stood in
	Identity  []string        `json:"identity,omitempty"`   // the scopes of OpenID Connect
	Key       string          `json:"dpop_jkt,omitempty"`   // the thumbprint of the client's key, if tokens are bound to one
	App       string          `json:"app,omitempty"`        // Client.App as the user was shown it; empty for a device
	SignedIn  time.Time       `json:"signed_in,omitzero"`
}

// App is the same for the registrations of one program, so that it keeps its MCP sessions when it
// registers again. It is empty for other clients. A registration can be edited, so trust only the App of a grant.
func (c *Client) App() string {
	if c.Source != SourceRegistration {
		return ""
	}
	return fmt.Sprintf("app:%x", sha256.Sum256(fmt.Appendf(nil, "%q %q", c.Name, c.RedirectURIs)))
}
