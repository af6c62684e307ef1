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
	maxReply   = 1 << 20
	maxToken   = 16 << 10
	askTimeout = 10 * time.Second
)

// Introspection says how to ask the issuer about tokens (RFC 7662).
type Introspection struct {
	Endpoint               string // empty: from the issuer's metadata
	ClientID, ClientSecret string
	PrivateKey             crypto.Signer
	Signed                 bool // RFC 9701
	CacheTTL               time.Duration
}

// introspection is the members that a reply has besides claims.
type introspection struct {
	claims
	Active    *bool  `json:"active"`
	TokenType string `json:"token_type"`
	Username  string `json:"username"`
}

// introspect asks once for all the requests that bring token at the same time.
func (v *Verifier) introspect(ctx context.Context, token string) (*claims, error) {
	if len(token) > maxToken {
		return nil, invalid("it is too long")
	}
	shared, err, _ := v.asking.Do(token, func() (any, error) {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), askTimeout)
		defer cancel()
		return v.ask(ctx, token)
	})
	if err != nil {
		return nil, fmt.Errorf("cannot introspect: %w", err)
	}
	reply := *shared.(*introspection)
	if reply.Active == nil { // a 401 would sign users out for a fault that is not their token's
		return nil, errors.New("cannot introspect: the reply has no member active")
	}
	if !*reply.Active {
		return nil, invalid("its issuer says that it is not active")
	}
	switch strings.ToLower(reply.TokenType) {
	case "", "bearer", "access_token":
	case "dpop":
		if reply.Confirmation == nil { // or it would pass for a bearer token
			return nil, invalid("it is bound to a key that its issuer does not name")
		}
	default:
		return nil, invalid("it is not an access token")
	}
	// These are optional here, since the issuer itself has answered.
	reply.Issuer, reply.Subject, reply.Name = cmp.Or(reply.Issuer, v.Issuer), cmp.Or(reply.Subject, reply.ClientID), cmp.Or(reply.Name, reply.Username)
	reply.Expiry = cmp.Or(reply.Expiry, jwt.NewNumericDate(time.Now().Add(trustJWT)))
	return &reply.claims, nil
}

func (v *Verifier) endpoint(ctx context.Context) (string, error) {
	if known := v.found.Load(); known != nil || v.Introspection.Endpoint != "" {
		return *cmp.Or(known, &v.Introspection.Endpoint), nil
	}
	m, err := discover.Server(ctx, v.Client, v.Issuer)
	if err != nil {
		return "", err
	}
	issuer, _ := url.Parse(v.Issuer) // it has just been used
	if !oauth.IsSecure(m.IntrospectionEndpoint) || safehttp.Pin(m.IntrospectionEndpoint, []string{issuer.Hostname()}, false) != nil {
		return "", fmt.Errorf("the introspection_endpoint %q is not an https URL in the issuer's domain; configure the endpoint", m.IntrospectionEndpoint)
	}
	v.found.Store(&m.IntrospectionEndpoint)
	return m.IntrospectionEndpoint, nil
}

func (v *Verifier) ask(ctx context.Context, token string) (*introspection, error) {
	req, err := v.question(ctx, token)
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

func (v *Verifier) question(ctx context.Context, token string) (*http.Request, error) {
	endpoint, err := v.endpoint(ctx)
	if err != nil {
		return nil, err
	}
	c, form := v.Introspection, url.Values{"token": {token}, "token_type_hint": {"access_token"}}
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

// readSigned is RFC 9701 §5. A reply that fails is an outage, not the token's fault.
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
	if c.Issuer != v.Issuer || !c.Audience.Contains(v.Introspection.ClientID) || time.Since(c.IssuedAt.Time()).Abs() > skew || c.Result == nil {
		return nil, errors.New("the signed reply is from another issuer, for another client, or not of this minute")
	}
	return c.Result, nil
}
