package inprocess

import (
	"net/http"
	"net/url"

	"golang.org/x/oauth2"
)

// DeviceGrant is the grant type of RFC 8628.
const DeviceGrant = "urn:ietf:params:oauth:grant-type:device_code"

// redirectURI is every client's. A Browser never goes there.
const redirectURI = "https://client.test/callback"

// Client is a self-registered OAuth client with a secret.
type Client struct {
	ID     string `json:"client_id"`
	Secret string `json:"client_secret"`

	usher    *Usher
	verifier string // for PKCE, in each of its flows
}

// Register registers a client that may use codes, refresh tokens and device codes.
func (u *Usher) Register() *Client {
	u.t.Helper()
	r := u.Request(http.MethodPost, "/oauth/register", `{
		"client_name": "Test client",
		"redirect_uris": ["`+redirectURI+`"],
		"grant_types": ["authorization_code", "refresh_token", "`+DeviceGrant+`"],
		"token_endpoint_auth_method": "client_secret_basic"
	}`)
	r.Header.Set("Content-Type", "application/json")
	c := &Client{usher: u, verifier: oauth2.GenerateVerifier()}
	u.Do(r).Want("201").Decode(c)
	return c
}

// AuthorizePath returns an authorization request for the demo server, for a Browser to open.
func (c *Client) AuthorizePath() string {
	query := url.Values{
		"response_type":         {"code"},
		"client_id":             {c.ID},
		"redirect_uri":          {redirectURI},
		"code_challenge":        {oauth2.S256ChallengeFromVerifier(c.verifier)},
		"code_challenge_method": {"S256"},
	}
	return "/oauth/authorize?" + query.Encode()
}

// Code has Admin approve an authorization request in a new browser.
func (c *Client) Code() string {
	c.usher.t.Helper()
	return c.usher.Browser().Approve(c.AuthorizePath()).Code()
}

// Login is Code and Exchange.
func (c *Client) Login() Tokens {
	c.usher.t.Helper()
	return c.Exchange(c.Code()).Tokens()
}

// Exchange redeems a code.
func (c *Client) Exchange(code string) *Response {
	c.usher.t.Helper()
	return c.Post("/oauth/token", url.Values{
		"grant_type":    {"authorization_code"},
		"code":          {code},
		"redirect_uri":  {redirectURI},
		"code_verifier": {c.verifier},
	})
}

// Refresh uses a refresh token.
func (c *Client) Refresh(token string) *Response {
	c.usher.t.Helper()
	return c.Post("/oauth/token", url.Values{"grant_type": {"refresh_token"}, "refresh_token": {token}})
}

// Post sends a form to a path of Usher's, with the client's credentials.
func (c *Client) Post(path string, form url.Values) *Response {
	c.usher.t.Helper()
	r := c.usher.formRequest(path, form)
	r.SetBasicAuth(url.QueryEscape(c.ID), url.QueryEscape(c.Secret))
	return c.usher.Do(r)
}

// Tokens is the token endpoint's reply.
type Tokens struct {
	Access    string `json:"access_token"`
	Refresh   string `json:"refresh_token"`
	ExpiresIn int    `json:"expires_in"`
}

// Tokens ends the test unless the token endpoint has accepted the request.
func (r *Response) Tokens() Tokens {
	r.t.Helper()
	var tokens Tokens
	r.Want("200").Decode(&tokens)
	return tokens
}
