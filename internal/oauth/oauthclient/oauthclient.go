// Package oauthclient holds the requests that a client makes of an issuer which package discover has found.
// Package client makes them for the user at a terminal, and package thirdparty for the users of a gateway.
// It stores nothing. Start from a Client.
package oauthclient

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/discover"
	"github.com/usher-mcp/usher/internal/support/credfile"
	"github.com/usher-mcp/usher/internal/support/fetch"
)

const maxReply = 1 << 20

// Client sends requests to the issuer of one server.
type Client struct {
	Target discover.Target
	HTTP   *http.Client // from Target.Client

	// Authenticate is called before each request with a credential, and fails if login's client must not be used at
	// login's issuer. It returns the client's secret, if there is one, and may add an assertion to form.
	Authenticate func(ctx context.Context, login *credfile.Login, form url.Values) (secret string, _ error)

	// These two are for DPoP, and may be nil.
	Prove   func(*http.Request, *credfile.Login) error // adds a proof to a token request
	OnReply func(*http.Response)                       // sees each reply, which may bring a nonce
}

// Post is the only way by which a credential leaves for an issuer: it checks the pin and calls Authenticate each time.
// name is the endpoint's member in the issuer's metadata.
func (c Client) Post(
	ctx context.Context, login *credfile.Login, name, endpoint string, form url.Values, reply any,
) error {
	if err := c.Target.Pin(name, endpoint); err != nil {
		return err
	}
	secret, err := c.Authenticate(ctx, login, form)
	if err != nil {
		return err
	}
	req, err := FormRequest(ctx, endpoint, login.Client, secret, form)
	if err != nil {
		return err
	}
	if name == "token_endpoint" && c.Prove != nil {
		if err := c.Prove(req, login); err != nil {
			return err
		}
	}
	basic := discover.SecretsInHeader(req.Header.Get("Authorization"))
	return c.Call(req, reply, slices.Concat(discover.SecretsInForm(form), basic, []string{secret}))
}

// FormRequest returns a request that posts form as the client id, with secret if the client's method takes one.
func FormRequest(
	ctx context.Context, endpoint string, id credfile.Identity, secret string, form url.Values,
) (*http.Request, error) {
	if id.Method != oauth.AuthBasic && id.ID != "" {
		form.Set("client_id", id.ID)
	}
	if id.Method == oauth.AuthPost {
		form.Set("client_secret", secret)
	}
	req, err := fetch.FormRequest(ctx, endpoint, form)
	if err != nil {
		return nil, err
	}
	if id.Method == oauth.AuthBasic {
		req.SetBasicAuth(url.QueryEscape(id.ID), url.QueryEscape(secret)) // RFC 6749 §2.3.1
	}
	return req, nil
}

// SecretMethod returns the way to send a client secret. It prefers Basic, which is also the default of RFC 8414 §2.
func SecretMethod(meta *oauth.ServerMetadata) string {
	takesPost := slices.Contains(meta.TokenAuthMethods, oauth.AuthPost)
	takesBasic := slices.Contains(meta.TokenAuthMethods, oauth.AuthBasic)
	if takesPost && !takesBasic {
		return oauth.AuthPost
	}
	return oauth.AuthBasic
}

// Call sends req, and reads its JSON reply into v, unless v is nil.
// The error wraps an *oauth.Error only for a refusal, never for an outage. It quotes none of the secrets.
func (c Client) Call(req *http.Request, v any, secrets []string) error {
	req.Header.Set("Accept", "application/json")
	reply, err := fetch.Do(c.HTTP, req, fetch.Options{MaxSize: maxReply})
	if err != nil {
		return fmt.Errorf("cannot reach %q: %w", req.URL, errors.Unwrap(err))
	}
	if c.OnReply != nil {
		c.OnReply(reply.Response)
	}
	if reply.ReadErr != nil {
		return fmt.Errorf("the reply of %q broke off: %w", req.URL, reply.ReadErr)
	}
	if reply.StatusCode/100 == 3 {
		return fmt.Errorf("%q answered with a redirect, which is never followed. %s",
			req.URL, c.Target.HeaderAdvice(req.URL.String()))
	}
	if err := refusalIn(reply, append(secrets, c.Target.Extras.Secrets()...)); err != nil {
		return fmt.Errorf("%q refused: %w", req.URL, err)
	}
	if discover.IsTurnedAway(reply.StatusCode) {
		return fmt.Errorf("%q answered %d. %s", req.URL, reply.StatusCode, c.Target.HeaderAdvice(req.URL.String()))
	}
	if reply.StatusCode/100 != 2 {
		return fmt.Errorf("%q answered %d", req.URL, reply.StatusCode)
	}
	if v == nil {
		return nil
	}
	if err := json.Unmarshal(reply.Content, v); err != nil {
		return unexpectedJSON(req.URL.String())
	}
	return nil
}

func unexpectedJSON(endpoint string) error {
	return fmt.Errorf("%q did not answer with the JSON expected", endpoint)
}

// refusalIn returns the *oauth.Error in reply's body, or nil if there is none or it reports an outage.
// It looks at a successful reply too, because GitHub refuses with a 200.
func refusalIn(reply *fetch.Reply, secrets []string) error {
	if reply.StatusCode >= http.StatusInternalServerError || reply.StatusCode == http.StatusTooManyRequests {
		return nil
	}
	var refusal oauth.Error
	_ = json.Unmarshal(reply.Content, &refusal) // the body may be anything else
	if refusal.Code == "" || refusal.Code == oauth.TemporarilyUnavailable {
		return nil
	}
	// A plain code stays whole: a header such as "X-Role: client" must not change what invalid_client means.
	isPlain := strings.Trim(refusal.Code, "abcdefghijklmnopqrstuvwxyz_") == ""
	if !isPlain || slices.Contains(secrets, refusal.Code) {
		refusal.Code = discover.Redact(refusal.Code, secrets)
	}
	return issuerError(refusal.Code, discover.Redact(refusal.Description, secrets)).WithStatus(reply.StatusCode)
}

// issuerError returns an issuer's refusal in a form that is safe to print, on one line.
func issuerError(code, description string) *oauth.Error {
	return oauth.Errorf(oauth.Printable(code), "%s", strings.Join(strings.Fields(description), " "))
}

// IsRefusal reports whether err holds an OAuth error of the issuer's, as opposed to an outage or a local failure.
func IsRefusal(err error) bool {
	_, ok := errors.AsType[*oauth.Error](err)
	return ok
}
