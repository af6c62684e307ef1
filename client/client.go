// Package client reaches an MCP server that is protected by OAuth. Call New, and use the
// Client as an http.RoundTripper, an oauth2.TokenSource, or the Go SDK's auth.OAuthHandler.
//
// It discovers the authorization server, registers, signs the user in, refreshes, and steps up.
// What a server says about itself is not trusted: a code, a refresh token or a secret goes
// only to a host that shares a registrable domain with ServerURL or with one of TrustHosts.
package client

import (
	"cmp"
	"context"
	"crypto"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/modelcontextprotocol/go-sdk/auth"
	"golang.org/x/oauth2"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/clientkey"
	"github.com/usher-mcp/usher/internal/oauth/discover"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/support/credfile"
)

// ErrLoginRequired means that a person must sign in, and cannot be asked here.
var ErrLoginRequired = errors.New("login required")

// Config describes the client of one server. Only ServerURL is required.
type Config struct {
	// ServerURL is the MCP server's URL: https, or http on loopback.
	ServerURL string
	// Grant is authorization_code, device_code, client_credentials or jwt_bearer.
	// Empty means the last with an Assertion or an Enterprise, or that of the stored login, or else the first.
	Grant string
	// Scopes are asked for at login. Nil means those that the server asks for.
	Scopes []string

	// ClientID names a pre-registered client, which may have a ClientSecret or a PrivateKey. Neither is stored.
	ClientID, ClientSecret string
	PrivateKey             crypto.Signer
	// Assertion returns the JWT that a workload has from its platform. It is called for each new access token.
	Assertion func(context.Context) (string, error)
	// Enterprise, if set, signs a user in by their ID token.
	Enterprise *Enterprise
	// DPoP binds tokens to a key (RFC 9449), as happens anyway where the server requires it.
	// Such a token works only through RoundTrip, which adds the proofs.
	DPoP bool
	// Issuer is the only authorization server that may be used.
	// Empty binds the credentials above to the first that they are used with.
	Issuer string
	// MetadataURL is the client's metadata document. It serves if there is no
	// ClientID and the issuer takes documents. Otherwise the client registers.
	MetadataURL string
	// RedirectURL is a loopback http URL, for an issuer that demands an exact one. Empty means /callback on a free port.
	RedirectURL string

	// TrustHosts may receive credentials besides the server's own domain. They are remembered until Logout.
	TrustHosts []string
	// StrictHostPin makes hosts match only exactly.
	StrictHostPin bool

	// Store keeps the credentials. Nil means FileStore(""), which the usher command shares.
	Store Store
	// Transport carries every request, and then answers for which addresses a name may lead to. Nil means
	// http.DefaultTransport for the server, and for the rest one that keeps off private addresses.
	Transport http.RoundTripper

	// OpenURL shows a person the sign-in page. Nil means $BROWSER, or else the system's browser.
	OpenURL func(url string) error
	// Output is where that person reads what to do. Nil means standard error.
	Output io.Writer
	// Input is where they may paste the address at which the browser ended. If it is
	// a terminal they also confirm the hosts of a first login there. Nil means neither.
	Input io.Reader
	// Unattended returns ErrLoginRequired in place of asking a person, except from Login.
	Unattended bool
}

// Client is safe for concurrent use, and shares its login with every other that has the same Store.
type Client struct {
	cfg    Config
	target discover.Target // with the trusted hosts of cfg alone
	key    string          // the server's name in the store
	cached atomic.Pointer[credfile.Login]
	turn   chan struct{} // held while tokens are being obtained
	pauses pauses
	nonces nonces
	lines  func() <-chan string
}

var (
	_ http.RoundTripper  = (*Client)(nil)
	_ oauth2.TokenSource = (*Client)(nil)
	_ auth.OAuthHandler  = (*Client)(nil)
)

// New checks c and returns its Client. It contacts nobody.
func New(c Config) (*Client, error) {
	server, err := discover.ParseServer(c.ServerURL)
	if err != nil {
		return nil, err
	}
	if err := c.check(); err != nil {
		return nil, err
	}
	target := discover.Target{URL: server, Strict: c.StrictHostPin}
	for _, raw := range c.TrustHosts {
		host, err := discover.ParseHost(raw)
		if err != nil {
			return nil, err
		}
		target.Trusted = policy.Union(target.Trusted, host)
	}
	if c.Store == nil {
		c.Store = FileStore("")
	}
	if c.OpenURL == nil {
		c.OpenURL = openBrowser
	}
	c.Output = cmp.Or[io.Writer](c.Output, os.Stderr)
	return &Client{
		cfg: c, target: target, key: oauth.CanonicalResource(server), turn: make(chan struct{}, 1),
		lines: sync.OnceValue(func() <-chan string { return readLines(c.Input) }),
	}, nil
}

var grantTypes = []string{oauth.GrantCode, oauth.GrantDevice, oauth.GrantMachine, oauth.GrantAssertion}

// check also puts Grant and Scopes in their wire form.
func (c *Config) check() error {
	if c.Grant != "" {
		i := slices.IndexFunc(grantTypes, func(g string) bool { return oauth.GrantName(g) == c.Grant })
		if i < 0 {
			return fmt.Errorf("%q is not a grant to log in with; use authorization_code, device_code, client_credentials or jwt_bearer", c.Grant)
		}
		c.Grant = grantTypes[i]
	}
	if err := c.checkAssertions(); err != nil {
		return err
	}
	c.Scopes = policy.Union(nil, strings.Fields(strings.Join(c.Scopes, " "))...)
	redirect, _ := url.Parse(c.RedirectURL)
	switch {
	case slices.ContainsFunc(c.Scopes, func(s string) bool { return !policy.IsScopeToken(s) }):
		return errors.New("a scope must be printable ASCII without quotes or backslashes")
	case c.ClientSecret != "" && c.PrivateKey != nil:
		return errors.New("give either a client secret or a private key")
	case c.Grant == oauth.GrantMachine && (c.ClientID+c.MetadataURL == "" || c.ClientSecret == "" && c.PrivateKey == nil):
		return errors.New("the grant client_credentials needs a client id (--client-id), and a secret (USHER_CLIENT_SECRET) or a key (--private-key)")
	case c.Issuer != "" && !oauth.IsSecure(c.Issuer):
		return errors.New("the issuer must be an https URL, or http on loopback")
	case c.MetadataURL != "" && !isDocumentURL(c.MetadataURL):
		return errors.New("the client metadata URL must be https, with a path, and without a user name, dot segment or fragment")
	case c.RedirectURL != "" && (redirect == nil || redirect.Scheme != "http" || !oauth.IsLoopback(redirect.Hostname()) || redirect.RawQuery+redirect.Fragment != ""):
		return errors.New("the redirect URL must be loopback http without a query, such as http://127.0.0.1:8765/callback")
	}
	if c.PrivateKey != nil {
		_, err := clientkey.Algorithm(c.PrivateKey)
		return err
	}
	return nil
}

// isDocumentURL reports whether raw can be a client id (Client ID Metadata Document §3).
func isDocumentURL(raw string) bool {
	u, err := url.Parse(raw)
	return err == nil && u.Scheme == "https" && oauth.IsSecure(raw) && len(u.Path) > 1 && !strings.Contains(raw, "#") &&
		!slices.ContainsFunc(strings.Split(u.Path, "/"), func(s string) bool { return s == "." || s == ".." })
}

// isMachine reports whether a grant needs no person.
func isMachine(grant string) bool {
	return grant == oauth.GrantMachine || grant == oauth.GrantAssertion
}
