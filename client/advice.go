package client

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/usher-mcp/usher/internal/oauth/discover"
	"github.com/usher-mcp/usher/internal/support/credfile"
)

const noRefreshToken = "The issuer gave no refresh token, so the login ends with its access token. " +
	"Some give one only with --authorize-param access_type=offline, or with offline_access among the scopes"

const defaultMoved = "Commands for this server that have neither --resource nor --authorize-param " +
	"now use this login, in place of an earlier one"

const redirectAdvice = "If the page refuses the redirect URI, give the registered one with --redirect-uri"

// whyLoginEnded returns sentences that say why a user's login, which may be nil, cannot be renewed, or "".
func whyLoginEnded(login *credfile.Login) string {
	switch {
	case login == nil:
		return ""
	case login.RefreshError != "":
		return "The refresh failed: " + login.RefreshError
	case login.Refresh == "" && login.Expiry.After(login.IssuedAt) && !login.Fresh():
		return noRefreshToken
	}
	return ""
}

func withCause(err error, cause string) error {
	if cause == "" {
		return err
	}
	return fmt.Errorf("%w. %s", err, cause)
}

// loginAdvice says how to get the login that this Client lacks.
func (c *Client) loginAdvice() string {
	advice := fmt.Sprintf("run `usher login %s`", c.target.Name())
	hasFlags := c.target.Extras.HasHeaders() || len(c.target.Overrides.Flags()) > 0 || len(c.target.Trusted) > 0 ||
		c.cfg.namesClient() || len(c.cfg.Scopes) > 0 || c.cfg.CAFile != ""
	if hasFlags {
		advice += " with the same flags"
	}
	return advice
}

// storeAdvice names the folder of the credentials. A host that withholds DISPLAY
// withholds XDG_CONFIG_HOME too, so that the user's terminal may have another.
func (c *Client) storeAdvice() string {
	store, ok := c.cfg.Store.(fileStore)
	if !ok {
		return ""
	}
	return fmt.Sprintf(" in a terminal (this program's USHER_HOME is %s)", store.dir)
}

// explainNoOAuth adds what the server's answer suggests.
func (a *attempt) explainNoOAuth(err *discover.NoOAuthError) error {
	status := err.Status
	advice := "check the URL"
	switch {
	case status/100 == 3:
		advice = "if it has moved, use its new URL. " + a.target.HeaderAdvice(a.target.Name())
	case status == http.StatusForbidden:
		advice = "check the URL. " + a.target.HeaderAdvice(a.target.Name())
	case status >= http.StatusInternalServerError:
		advice = "it may be down"
	case a.target.Extras.HasHeaders() && status != http.StatusNotFound:
		advice = "if the header is all that it needs, give that to `usher connect`, and do not log in"
	}
	return fmt.Errorf("%w; %s", err, advice)
}

// pageAdvice says what may help if the sign-in page shows an error. An issuer does not send all errors back.
func (a *attempt) pageAdvice(login *credfile.Login, sent url.Values) string {
	var advice []string
	if !login.Client.Registered {
		advice = append(advice, redirectAdvice)
	}
	if sent.Has("resource") {
		advice = append(advice, "If the page refuses the resource parameter, add --no-resource")
	}
	if sent.Get("prompt") == "consent" {
		advice = append(advice, a.target.ConsentAdvice())
	}
	return strings.Join(advice, ". ")
}
