package verifier

import (
	"cmp"
	"context"
	"crypto"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/accesstoken"
	"github.com/usher-mcp/usher/internal/oauth/clientkey"
	"github.com/usher-mcp/usher/internal/oauth/discover"
	"github.com/usher-mcp/usher/internal/support/fetch"
	"github.com/usher-mcp/usher/internal/support/safehttp"
)

const (
	maxReply             = 1 << 20
	maxToken             = 16 << 10
	introspectionTimeout = 10 * time.Second
)

// Introspection says how to ask the issuer about tokens (RFC 7662).
type Introspection struct {
	Endpoint               string // empty: from the issuer's metadata
	ClientID, ClientSecret string
	PrivateKey             crypto.Signer
	Signed                 bool // RFC 9701
	CacheTTL               time.Duration
}

// introspection is the issuer's answer: the token's claims, and the members that only RFC 7662 has.
type introspection struct {
	claims
	Active    *bool  `json:"active"`
	TokenType string `json:"token_type"`
	Username  string `json:"username"`
}

// introspect asks the issuer for token's claims. Requests that bring the same token at once share one answer.
func (v *Verifier) introspect(ctx context.Context, token string) (*claims, error) {
	if len(token) > maxToken {
		return nil, invalid("it is too long")
	}
	shared, err, _ := v.introspections.Do(token, func() (any, error) {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), introspectionTimeout)
		defer cancel()
		return v.ask(ctx, token)
	})
	if err != nil {
		return nil, fmt.Errorf("cannot introspect: %w", err)
	}
	reply := *shared.(*introspection) // a copy, because it is changed below
	if reply.Active == nil {
		// This counts as an outage. A 401 would sign users out for an error that is not their token's.
		return nil, errors.New("cannot introspect: the reply has no member active")
	}
	if !*reply.Active {
		return nil, invalid("its issuer says that it is not active")
	}
	switch strings.ToLower(reply.TokenType) {
	case "", "bearer", "access_token":
	case "dpop":
		if reply.Confirmation == nil { // without its key, it would pass for a bearer token
			return nil, invalid("it is bound to a key that its issuer does not name")
		}
	default:
		return nil, invalid("it is not an access token")
	}
	// These claims are optional here, since the issuer itself has answered.
	reply.Issuer = cmp.Or(reply.Issuer, v.Issuer)
	reply.Subject = cmp.Or(reply.Subject, reply.ClientID)
	reply.Name = cmp.Or(reply.Name, reply.Username)
	reply.Expiry = cmp.Or(reply.Expiry, jwt.NewNumericDate(time.Now().Add(jwtCacheTTL)))
	return &reply.claims, nil
}

// endpoint returns the configured introspection endpoint, or else the one in the issuer's metadata.
func (v *Verifier) endpoint(ctx context.Context) (string, error) {
	if v.Introspection.Endpoint != "" {
		return v.Introspection.Endpoint, nil
	}
	discovered := v.discoveredEndpoint.Load()
	if discovered != nil {
		return *discovered, nil
	}
	m, err := discover.Server(ctx, v.Client, v.Issuer)
	if err != nil {
		return "", err
	}
	endpoint := m.IntrospectionEndpoint
	issuer, _ := url.Parse(v.Issuer) // discover.Server has just parsed it
	inIssuersDomain := safehttp.Pin(endpoint, []string{issuer.Hostname()}, false) == nil
	if !oauth.IsSecure(endpoint) || !inIssuersDomain {
		return "", fmt.Errorf("the introspection_endpoint %q is not an https URL in the issuer's domain; "+
			"configure the endpoint", endpoint)
	}
	v.discoveredEndpoint.Store(&endpoint)
	return endpoint, nil
}

// ask sends one introspection request, and decodes the reply.
func (v *Verifier) ask(ctx context.Context, token string) (*introspection, error) {
	req, err := v.newRequest(ctx, token)
	if err != nil {
		return nil, err
	}
	reply, err := fetch.Do(v.Client, req, fetch.Options{MaxSize: maxReply})
	if err != nil {
		return nil, err
	}
	if reply.ReadErr != nil {
		return nil, reply.ReadErr
	}
	if reply.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("%s answered %d: %s", req.URL, reply.StatusCode, oauth.Printable(string(reply.Content)))
	}
	if v.Introspection.Signed {
		return v.readSigned(ctx, string(reply.Content))
	}
	result := new(introspection)
	err = json.Unmarshal(reply.Content, result)
	return result, err
}

// newRequest returns an authenticated introspection request for token.
func (v *Verifier) newRequest(ctx context.Context, token string) (*http.Request, error) {
	endpoint, err := v.endpoint(ctx)
	if err != nil {
		return nil, err
	}
	c := v.Introspection
	form := url.Values{"token": {token}, "token_type_hint": {"access_token"}}
	if c.ClientSecret == "" {
		form.Set("client_id", c.ClientID)
	}
	if c.PrivateKey != nil {
		if err := clientkey.Authenticate(form, c.PrivateKey, c.ClientID, v.Issuer); err != nil {
			return nil, err
		}
	}
	req, err := fetch.FormRequest(ctx, endpoint, form)
	if err != nil {
		return nil, err
	}
	if c.Signed {
		req.Header.Set("Accept", "application/"+oauth.IntrospectionTyp)
	}
	if c.ClientSecret != "" {
		req.SetBasicAuth(url.QueryEscape(c.ClientID), url.QueryEscape(c.ClientSecret))
	}
	return req, nil
}

// readSigned checks and decodes a signed reply (RFC 9701 §5). A reply that fails is an outage, for which the
// token is not to blame.
func (v *Verifier) readSigned(ctx context.Context, body string) (*introspection, error) {
	parsed, err := jwt.ParseSigned(strings.TrimSpace(body), accesstoken.Algorithms)
	if err != nil || accesstoken.TypOf(parsed) != oauth.IntrospectionTyp {
		return nil, errors.New("the reply is not a JWT of the type " + oauth.IntrospectionTyp)
	}
	var c struct {
		jwt.Claims
		Result *introspection `json:"token_introspection"`
	}
	if err := v.keys.Verify(ctx, parsed, &c); err != nil {
		return nil, fmt.Errorf("the signed reply: %w", err)
	}
	isForUs := c.Issuer == v.Issuer && c.Audience.Contains(v.Introspection.ClientID)
	isRecent := time.Since(c.IssuedAt.Time()).Abs() <= skew
	if !isForUs || !isRecent || c.Result == nil {
		return nil, errors.New("the signed reply is from another issuer, for another client, or not of this minute")
	}
	return c.Result, nil
}
