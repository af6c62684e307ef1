package discover

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/support/mask"
)

// Hidden stands for a secret in a text that is shown or stored.
const Hidden = mask.Hidden

// minSecret is the length of the shortest value that Redact looks for. A shorter one would match ordinary words.
const minSecret = 6

// reservedHeaders belong to the connection or to a DPoP proof. A fixed value would break every request.
var reservedHeaders = []string{
	"Accept-Encoding", "Connection", "Content-Length", "Dpop", "Host", "Te", "Trailer", "Transfer-Encoding", "Upgrade",
}

// Extras are the user's headers, and the cookies that the server has set. They go with every request to the
// server's origin and with no other. They are added to each request as it leaves, so no redirect carries them on.
// A nil *Extras adds nothing.
type Extras struct {
	origin string
	header http.Header
	jar    http.CookieJar
}

// NewExtras checks header, and returns the Extras of server. A nil jar means a new one, in memory.
func NewExtras(server *url.URL, header http.Header, jar http.CookieJar) (*Extras, error) {
	e := &Extras{origin: oauth.Origin(server), header: http.Header{}, jar: jar}
	for name, values := range header {
		for _, value := range values {
			if err := checkHeader(name, value); err != nil {
				return nil, err
			}
			e.header.Add(name, value)
		}
	}
	var err error
	if jar == nil {
		e.jar, err = cookiejar.New(nil) // it meets one host, and so needs no list of public suffixes
	}
	return e, err
}

// checkHeader never quotes the value, nor a name that is none: that may be a secret in the wrong place.
func checkHeader(name, value string) error {
	switch {
	case !httpguts.ValidHeaderFieldName(name):
		return errors.New(`a header's name has a character that HTTP does not allow; write "Name: value"`)
	case slices.Contains(reservedHeaders, http.CanonicalHeaderKey(name)):
		return fmt.Errorf("the header %s cannot be given: Usher sets it for each request", name)
	case strings.TrimSpace(value) == "":
		return fmt.Errorf("the header %s has no value", name)
	case !httpguts.ValidHeaderFieldValue(value):
		return fmt.Errorf("the value of the header %s has a line break or another control character", name)
	}
	return nil
}

// HasHeaders reports whether the user has given any header.
func (e *Extras) HasHeaders() bool { return e != nil && len(e.header) > 0 }

// ReplacesOAuth reports whether the user has given Authorization, which leaves no place for a token.
func (e *Extras) ReplacesOAuth() bool { return e != nil && e.header.Get("Authorization") != "" }

// Secrets returns SecretsInHeaders of the user's headers.
func (e *Extras) Secrets() []string {
	if e == nil {
		return nil
	}
	return SecretsInHeaders(e.header)
}

// SecretsInHeaders returns the values in header, and the parts of them that a server might quote.
func SecretsInHeaders(header http.Header) []string {
	var secrets []string
	for name, values := range header {
		if name == "Accept" || name == "Content-Type" {
			continue
		}
		for _, value := range values {
			secrets = append(secrets, SecretsInHeader(value)...)
		}
	}
	return secrets
}

// SecretsInHeader returns value, the credential after a scheme such as Bearer, and the value of each name=value.
func SecretsInHeader(value string) []string {
	_, credential, _ := strings.Cut(value, " ")
	secrets := []string{value, credential}
	for pair := range strings.SplitSeq(value, ";") {
		_, after, _ := strings.Cut(pair, "=")
		secrets = append(secrets, after)
	}
	return slices.DeleteFunc(secrets, func(secret string) bool { return len(secret) < minSecret })
}

// SecretsInQuery returns the values in the query of a server's URL, where some servers take their key.
func SecretsInQuery(serverURL string) []string {
	_, query, _ := strings.Cut(serverURL, "?")
	var secrets []string
	for pair := range strings.SplitSeq(query, "&") {
		_, typed, _ := strings.Cut(pair, "=")
		decoded, _ := url.QueryUnescape(typed) // empty if it is malformed
		secrets = append(secrets, typed, decoded)
	}
	return secrets
}

// SecretsInForm returns the credentials in a request to an issuer.
func SecretsInForm(form url.Values) []string {
	var secrets []string
	for _, name := range []string{
		"assertion", "client_assertion", "client_secret", "code", "code_verifier",
		"device_code", "refresh_token", "subject_token", "token",
	} {
		secrets = append(secrets, form[name]...)
	}
	return secrets
}

// Redact hides the secrets in a text of the other party's. Some quote the key or the token that they refuse.
func Redact(text string, secrets []string) string { return mask.New(secrets...).Text(text) }

// send sends req by via. A header that req has already stays as it is.
func (e *Extras) send(via http.RoundTripper, req *http.Request) (*http.Response, error) {
	via = traced(req.Context(), via)
	if e == nil || oauth.Origin(req.URL) != e.origin {
		return via.RoundTrip(req)
	}
	req = req.Clone(req.Context())
	if req.Header == nil {
		req.Header = http.Header{}
	}
	for name, values := range e.header {
		if req.Header[name] == nil {
			req.Header[name] = slices.Clone(values)
		}
	}
	given := req.Cookies()
	for _, cookie := range e.jar.Cookies(req.URL) {
		if !slices.ContainsFunc(given, func(c *http.Cookie) bool { return c.Name == cookie.Name }) {
			req.AddCookie(cookie)
		}
	}
	res, err := via.RoundTrip(req)
	if err != nil {
		return nil, err
	}
	e.jar.SetCookies(req.URL, res.Cookies())
	return res, nil
}
