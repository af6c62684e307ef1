package rig

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
)

// Redirect is the default redirect URI. A Browser never goes there.
const Redirect = "http://127.0.0.1:9/callback"

// Client is an OAuth client. Wherever a method takes url.Values they replace the
// usual parameters, and a name without values removes one: url.Values{"state": nil}.
type Client struct {
	ID       string `json:"client_id"`
	Secret   string `json:"client_secret"`
	Method   string `json:"token_endpoint_auth_method"` // empty: Basic if there is a Secret
	Redirect string `json:"-"`
	Verifier string `json:"-"` // for PKCE, in each of its flows
	State    string `json:"-"`
	User     string `json:"-"` // whom Code and Login sign in as

	t     testing.TB
	usher *Usher
}

// Client returns a client that Usher may or may not know.
func (u *Usher) Client(t testing.TB, id, secret string) *Client {
	return &Client{
		ID:       id,
		Secret:   secret,
		Redirect: Redirect,
		Verifier: rand.Text() + rand.Text(),
		State:    rand.Text(),
		User:     Admin,
		t:        t,
		usher:    u,
	}
}

// Register registers a public client with the default Redirect, unless metadata says otherwise.
func (u *Usher) Register(t testing.TB, metadata JSON, headers ...string) *Client {
	t.Helper()
	body := JSON{
		"client_name":                "Test client",
		"redirect_uris":              []string{Redirect},
		"token_endpoint_auth_method": "none",
	}
	maps.Copy(body, metadata)
	res := PostJSON(t, u.URL+"/oauth/register", body, headers...).Want(http.StatusCreated)
	c := u.Client(t, "", "")
	res.Decode(c)
	uris, _ := res.JSON()["redirect_uris"].([]any)
	if len(uris) > 0 {
		c.Redirect, _ = uris[0].(string)
	}
	return c
}

// AddClient runs usher client add with these flags.
func (u *Usher) AddClient(t testing.TB, name string, flags ...string) *Client {
	t.Helper()
	res := u.Run(slices.Concat([]string{"client", "add", name, "--json"}, flags)...)
	res.t = t
	c := u.Client(t, "", "")
	check(t, json.Unmarshal([]byte(res.OK()), c))
	i := slices.Index(flags, "--redirect-uri")
	if i >= 0 {
		c.Redirect = flags[i+1]
	}
	return c
}

// Challenge returns the S256 challenge of a verifier.
func Challenge(verifier string) string {
	sum := sha256.Sum256([]byte(verifier))
	return base64.RawURLEncoding.EncodeToString(sum[:])
}

// AuthorizeURL returns an authorization request, by default without resource and scope.
func (c *Client) AuthorizeURL(params url.Values) string {
	usual := url.Values{
		"response_type":         {"code"},
		"client_id":             {c.ID},
		"redirect_uri":          {c.Redirect},
		"state":                 {c.State},
		"code_challenge":        {Challenge(c.Verifier)},
		"code_challenge_method": {"S256"},
	}
	return c.usher.URL + "/oauth/authorize?" + merge(usual, params).Encode()
}

// Code has User approve an authorization request in a new browser.
func (c *Client) Code(params url.Values) string {
	c.t.Helper()
	return c.usher.Browser(c.t).Approve(c.AuthorizeURL(params), c.User).Code()
}

// Login gets a code as Code does, and redeems it.
func (c *Client) Login(params url.Values) Tokens {
	c.t.Helper()
	return c.Exchange(c.Code(params), nil).Tokens()
}

// Exchange redeems a code.
func (c *Client) Exchange(code string, params url.Values) *Response {
	c.t.Helper()
	usual := url.Values{
		"grant_type":    {"authorization_code"},
		"code":          {code},
		"redirect_uri":  {c.Redirect},
		"code_verifier": {c.Verifier},
	}
	return c.Post("/oauth/token", merge(usual, params))
}

// Refresh uses a refresh token.
func (c *Client) Refresh(token string, params url.Values) *Response {
	c.t.Helper()
	usual := url.Values{"grant_type": {"refresh_token"}, "refresh_token": {token}}
	return c.Post("/oauth/token", merge(usual, params))
}

// Revoke revokes a token.
func (c *Client) Revoke(token string) *Response {
	c.t.Helper()
	return c.Post("/oauth/revoke", url.Values{"token": {token}})
}

// Post sends a form to one of Usher's paths, authenticated by Method.
func (c *Client) Post(path string, form url.Values, headers ...string) *Response {
	c.t.Helper()
	identity := url.Values{"client_id": {c.ID}}
	switch {
	case c.Secret == "": // A public client only names itself.
	case c.Method == "client_secret_post":
		identity.Set("client_secret", c.Secret)
	default:
		identity = nil
		headers = append([]string{"Authorization", Basic(c.ID, c.Secret)}, headers...)
	}
	return PostForm(c.t, c.usher.URL+path, merge(identity, form), headers...)
}

// Basic returns the Authorization header of RFC 6749 §2.3.1.
func Basic(id, secret string) string {
	return "Basic " + base64.StdEncoding.EncodeToString([]byte(url.QueryEscape(id)+":"+url.QueryEscape(secret)))
}

// Tokens is the token endpoint's reply.
type Tokens struct {
	Access    string `json:"access_token"`
	Refresh   string `json:"refresh_token"`
	Type      string `json:"token_type"`
	ExpiresIn int    `json:"expires_in"`
	Scope     string `json:"scope"`
}

// Tokens ends the test unless r carries an access token.
func (r *Response) Tokens() (tokens Tokens) {
	r.t.Helper()
	r.Want(http.StatusOK).Decode(&tokens)
	if tokens.Access == "" {
		r.t.Fatalf("no access token in %s", r.Body)
	}
	return tokens
}

// DecodeJWT returns the header and claims of a token, without verifying it.
func DecodeJWT(t testing.TB, token string) (header, claims JSON) {
	t.Helper()
	parts := strings.Split(token, ".")
	if len(parts) != 3 {
		t.Fatalf("%q is not a JWT", token)
	}
	return decodeJWTPart(t, parts[0]), decodeJWTPart(t, parts[1])
}

func decodeJWTPart(t testing.TB, part string) (object JSON) {
	t.Helper()
	text, err := base64.RawURLEncoding.DecodeString(part)
	check(t, err)
	check(t, json.Unmarshal(text, &object))
	return object
}

// merge returns a copy of base in which each name in changes has the values that it has there.
func merge(base, changes url.Values) url.Values {
	merged := url.Values{}
	maps.Copy(merged, base)
	maps.Copy(merged, changes)
	return merged
}
