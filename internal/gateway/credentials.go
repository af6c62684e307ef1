package gateway

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/maypok86/otter/v2"
	"golang.org/x/net/http/httpguts"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/identity/provider"
	"github.com/usher-mcp/usher/internal/identity/session"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/resource"
)

// AddCredentials adds the headers that say who is calling, or with user_auth the caller's own credential,
// and with forward_token the caller's token from their provider.
func (x *exchange) AddCredentials() (err error) {
	s := x.server
	ctx := x.HTTP.Context() // if the request is ended meanwhile, Send finds that out
	if x.link != nil {
		err = x.addUserCredential()
	} else {
		x.out.Identity, err = s.identities.header(ctx, x.Caller)
	}
	if err != nil || s.config.ForwardToken == "" {
		return err
	}
	token, err := s.Grants.ProviderToken(ctx, x.Caller, s.resource, s.config.ForwardToken)
	if x.via != nil && errors.Is(err, provider.ErrRefused) {
		return s.askForSignIn()
	}
	if err != nil {
		return err
	}
	if token != "" {
		x.out.Header.Set("X-Forwarded-Access-Token", token)
	}
	return nil
}

var errNoProviderToken = errors.New("the provider's token has run out")

// askForSignIn is for a merge's caller, who loses only this member. A 401 at the merge would lead nowhere: the client
// would refresh its token, which is still good for the other members, and meet the 401 again.
func (s *server) askForSignIn() error {
	refusal := oauth.Errorf(oauth.InvalidToken, "the user must sign in again at %s to renew their token from %s",
		s.Issuer+session.SignInPage("/account"), s.config.ForwardToken)
	return fmt.Errorf("%w: %w", errNoProviderToken, refusal)
}

const (
	assertionType = "usher-assertion+jwt"
	assertionTTL  = 2 * time.Minute
	maxIdentities = 10_000
)

// assertion is the claims of X-Usher-Assertion.
type assertion struct {
	Issuer   string   `json:"iss"`
	Subject  string   `json:"sub"`
	Audience string   `json:"aud"`
	IssuedAt int64    `json:"iat"`
	Expires  int64    `json:"exp"`
	Resource string   `json:"resource"`
	User     string   `json:"preferred_username,omitempty"`
	Email    string   `json:"email,omitempty"`
	Groups   []string `json:"groups,omitempty"`
	ClientID string   `json:"client_id"`
	Scope    string   `json:"scope"`
}

// identities makes the headers that tell one backend who is calling. The assertion's signature
// costs more than all else in a request, so the headers are kept for half of the assertion's life.
type identities struct {
	signer                     Signer
	issuer, resource, audience string
	cache                      *otter.Cache[*resource.Caller, cachedIdentity]
}

type cachedIdentity struct {
	lines   backend.HeaderLines
	renewAt time.Time
}

func newIdentities(signer Signer, issuer, resourceURL, audience string) *identities {
	return &identities{
		signer:   signer,
		issuer:   issuer,
		resource: resourceURL,
		audience: audience,
		cache:    otter.Must(&otter.Options[*resource.Caller, cachedIdentity]{MaximumSize: maxIdentities}),
	}
}

func (ids *identities) header(ctx context.Context, c *resource.Caller) (backend.HeaderLines, error) {
	now := time.Now()
	if cached, ok := ids.cache.GetIfPresent(c); ok && now.Before(cached.renewAt) {
		return cached.lines, nil
	}
	signed, err := ids.signer.Sign(ctx, assertionType, assertion{
		Issuer:   ids.issuer,
		Subject:  c.Subject,
		Audience: ids.audience,
		IssuedAt: now.Unix(),
		Expires:  now.Add(assertionTTL).Unix(),
		Resource: ids.resource,
		User:     c.Name,
		Email:    c.Email,
		Groups:   c.Groups,
		ClientID: c.ClientID,
		Scope:    strings.Join(c.Scopes, " "),
	})
	if err != nil {
		return "", fmt.Errorf("signing the assertion: %w", err)
	}
	lines, err := identityLines(c, signed)
	if err != nil {
		return "", err
	}
	ids.cache.Set(c, cachedIdentity{lines: lines, renewAt: now.Add(assertionTTL / 2)})
	return lines, nil
}

func identityLines(c *resource.Caller, signedAssertion string) (lines backend.HeaderLines, _ error) {
	groups := make([]string, len(c.Groups))
	for i, group := range c.Groups {
		groups[i] = escape(group)
	}
	headers := []struct{ name, value string }{
		{"X-Forwarded-User", escape(cmp.Or(c.User, c.Subject))},
		{"X-Forwarded-Email", escape(c.Email)},
		{"X-Forwarded-Groups", strings.Join(groups, ",")},
		{"X-Usher-Client", escape(c.ClientID)},
		{"X-Usher-Scope", strings.Join(c.Scopes, " ")}, // scopes are printable ASCII (RFC 6749 §3.3)
		{"X-Usher-Assertion", signedAssertion},
	}
	for _, h := range headers {
		if !httpguts.ValidHeaderFieldValue(h.value) {
			return "", fmt.Errorf("the header %s cannot be sent", h.name)
		}
		if h.value != "" {
			lines += backend.HeaderLines("\r\n" + h.name + ": " + h.value)
		}
	}
	return lines, nil
}

// escape percent-encodes what a header would lose or misread, so that two names
// never arrive as one, nor one as two.
func escape(s string) string {
	var b strings.Builder
	for i, c := range []byte(s) {
		isPrintable := ' ' <= c && c <= '~'
		wouldBeTrimmed := c == ' ' && (i == 0 || i == len(s)-1)
		if !isPrintable || wouldBeTrimmed || c == '%' || c == ',' {
			fmt.Fprintf(&b, "%%%02X", c)
		} else {
			b.WriteByte(c)
		}
	}
	return b.String()
}
