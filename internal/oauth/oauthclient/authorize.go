package oauthclient

import (
	"errors"
	"fmt"
	"net/url"
	"slices"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/discover"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/support/credfile"
)

// Authorization is one run of the authorization code grant (RFC 6749 §4.1), with PKCE.
type Authorization struct {
	RedirectURI string
	State       string
	Verifier    string
	Thumbprint  string // of the DPoP key to which the code is bound, if any (RFC 9449 §10)
}

// AuthorizationURL returns the address of the sign-in page. It keeps any other parameters that endpoint has.
func (c Client) AuthorizationURL(endpoint string, login *credfile.Login, a Authorization) (*url.URL, error) {
	page, err := url.Parse(endpoint)
	if err != nil {
		return nil, err
	}
	query := page.Query()
	query.Set("response_type", "code")
	query.Set("client_id", login.Client.ID)
	query.Set("redirect_uri", a.RedirectURI)
	query.Set("state", a.State)
	query.Set("code_challenge", oauth.Hash(a.Verifier))
	query.Set("code_challenge_method", "S256")
	c.Target.Overrides.SetResource(query, login.Resource)
	SetScope(query, login.Asked)
	if slices.Contains(login.Asked, policy.OfflineAccess) {
		query.Set("prompt", "consent") // OpenID Connect Core §11
	}
	if a.Thumbprint != "" {
		query.Set("dpop_jkt", a.Thumbprint)
	}
	c.Target.Overrides.EditAuthorization(query)
	page.RawQuery = query.Encode()
	page.Fragment = ""
	return page, nil
}

// TokenForm returns the request that redeems code.
func (a Authorization) TokenForm(code string) url.Values {
	return url.Values{
		"grant_type":    {oauth.GrantCode},
		"code":          {code},
		"code_verifier": {a.Verifier},
		"redirect_uri":  {a.RedirectURI},
	}
}

// CodeFrom returns the code in an authorization response. It checks iss (RFC 9207 §2.4)
// before it believes anything else in the response, an error included.
func CodeFrom(issuer discover.Issuer, query url.Values) (string, error) {
	if err := checkIss(issuer, query["iss"]); err != nil {
		return "", err
	}
	errorCode := query.Get("error")
	if errorCode != "" {
		refusal := issuerError(errorCode, query.Get("error_description"))
		return "", fmt.Errorf("the sign-in was refused: %w", refusal)
	}
	code := query.Get("code")
	if code == "" {
		return "", errors.New("the response has no code")
	}
	return code, nil
}

// checkIss checks the values of a response's iss parameter. It may be absent if the issuer does not advertise it.
func checkIss(issuer discover.Issuer, values []string) error {
	want := issuer.Issuer
	if values == nil {
		if issuer.IssParameter {
			return fmt.Errorf("issuer mismatch: the response has no iss, though %q says that it sends one", want)
		}
		return nil
	}
	if len(values) > 1 || !issuer.Sent(values[0]) {
		return fmt.Errorf("issuer mismatch: the response is from %.200q, not from %q", values[len(values)-1], want)
	}
	return nil
}
