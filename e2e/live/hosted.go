package live

import (
	"encoding/json"
	"net/http"
	"net/url"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

// The client that a Hosted knows if HostedOptions.RedirectURI is set.
const (
	HostedClientID     = "usher"
	HostedClientSecret = "secret-of-usher"
)

// HostedOptions configures a Hosted.
type HostedOptions struct {
	// RedirectURI is that of a configured client. If it is empty, clients register.
	RedirectURI string `json:"redirectUri,omitempty"`
	// DocumentsFrom makes the issuer take client metadata documents, and no registrations. It reads each at its path
	// under this loopback origin, whatever host the client's id names.
	DocumentsFrom string `json:"documentsFrom,omitempty"`
	// AccessSeconds is the lifetime of access tokens. Zero means a day.
	AccessSeconds int `json:"accessSeconds,omitempty"`
	// LargeTokens makes access tokens and refresh tokens 8 KiB long.
	LargeTokens bool `json:"largeTokens,omitempty"`
	// NoRevocation leaves the issuer without a revocation endpoint.
	NoRevocation bool `json:"noRevocation,omitempty"`
	// Sessions makes the MCP server keep sessions, each for the account that began it.
	Sessions bool `json:"sessions,omitempty"`
}

// Hosted is somebody else's MCP server: the TypeScript SDK, protected by oidc-provider. Any name is an account there.
// Refresh tokens rotate, and a second use of one ends its grant. Its methods are safe for concurrent use.
//
// Its metadata names the scope basic, which all of these tools need but one:
//
//	whoami        read-only; answers with the caller's account
//	echo          answers with its argument message
//	purge         destructive; as whoami, but 403 insufficient_scope without the scope admin
//	only_ACCOUNT  read-only; as whoami, and no other account sees it or can call it
type Hosted struct {
	URL    string // of its MCP endpoint
	Issuer string

	t       testing.TB
	control string
}

// StartHosted runs a Hosted on loopback until the test ends.
func StartHosted(t testing.TB, o HostedOptions) *Hosted {
	t.Helper()
	var addresses struct{ URL, Issuer, Control string }
	check(t, json.Unmarshal([]byte(Start(t, "hosted.js", rig.Text(t, o)).Line()), &addresses))
	return &Hosted{URL: addresses.URL, Issuer: addresses.Issuer, t: t, control: addresses.Control}
}

// Link links server on /account, for the user who is signed in to b, as account. It ends the test if that is refused.
func (h *Hosted) Link(b *rig.Browser, server, account string) *rig.Page {
	h.t.Helper()
	authURL := h.AuthURL(b.Account().Link(server))
	return b.Open(h.Authorize(b, authURL, account)).WantText(server + " is linked.")
}

// AuthURL returns the authorization request to which the button link has sent a browser.
func (h *Hosted) AuthURL(left *rig.Page) string {
	h.t.Helper()
	if left.Status != http.StatusSeeOther {
		h.t.Fatalf("the browser was not sent to the third party: %.1000s", left.Text())
	}
	return left.Header.Get("Location")
}

// Authorize signs in at authURL as account, or cancels if that is empty. It returns the URL of the callback, which it
// does not open.
func (h *Hosted) Authorize(b *rig.Browser, authURL, account string) string {
	h.t.Helper()
	usual := b.Origins
	defer func() { b.Origins = usual }()
	b.Origins = []string{h.Issuer}
	page := b.Open(authURL).Want(http.StatusOK)
	answer := b.Post(rig.Form{Action: page.URL, Values: url.Values{"account": {account}}})
	return answer.Want(http.StatusSeeOther).Header.Get("Location")
}

// HostedRequest is a request to the MCP endpoint of a Hosted.
type HostedRequest struct {
	Method  string // of JSON-RPC, or else of HTTP
	Tool    string
	Account string // empty if it had no valid token
	Header  http.Header
}

// Received returns the requests to the MCP endpoint so far, also those that were refused.
func (h *Hosted) Received() []HostedRequest {
	requests := ask[[]HostedRequest](h, "/received", nil)
	for i, request := range requests {
		requests[i].Header = http.Header{}
		for name, values := range request.Header {
			requests[i].Header[http.CanonicalHeaderKey(name)] = values
		}
	}
	return requests
}

// IssuerPaths returns the path of each request to the issuer so far, such as /reg, /auth, /token or /token/revocation.
func (h *Hosted) IssuerPaths() []string { return ask[[]string](h, "/issuer-paths", nil) }

// Tokens returns every access token and refresh token that was issued.
func (h *Hosted) Tokens() []string { return ask[[]string](h, "/tokens", nil) }

// Refreshes counts the refreshes that were answered with tokens.
func (h *Hosted) Refreshes() int { return ask[int](h, "/refreshes", nil) }

// Grants counts an account's grants that have had tokens, and have not ended.
func (h *Hosted) Grants(account string) int { return ask[int](h, "/grants", account) }

// RevokeAccessTokens ends an account's access tokens. Its refresh tokens go on working.
func (h *Hosted) RevokeAccessTokens(account string) { ask[any](h, "/revoke-access-tokens", account) }

// RevokeGrants ends all of an account's tokens.
func (h *Hosted) RevokeGrants(account string) { ask[any](h, "/revoke-grants", account) }

// SetTokenOutage starts or ends an outage in which the token endpoint answers 503.
func (h *Hosted) SetTokenOutage(isDown bool) { ask[any](h, "/token-outage", isDown) }

// ask uses one of the controls of hosted.js.
func ask[T any](h *Hosted, path string, argument any) (answer T) {
	h.t.Helper()
	rig.PostJSON(h.t, h.control+path, argument).Want(http.StatusOK).Decode(&answer)
	return answer
}
