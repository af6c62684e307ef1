package gateway

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/maypok86/otter/v2"
	"golang.org/x/net/http/httpguts"

	"github.com/usher-mcp/usher/internal/resource"
)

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

// identity is the header lines that say who is calling, each after a CRLF. Every value has been checked.
type identity string

func (id identity) addTo(h http.Header) {
	for line := range strings.SplitSeq(string(id), "\r\n") {
		if name, value, ok := strings.Cut(line, ": "); ok {
			h[name] = []string{value}
		}
	}
}

type keptIdentity struct {
	identity
	renew time.Time
}

// identities makes the headers that tell one backend who is calling. A signature
// costs more than all else in a request, so they are kept for half of its life.
type identities struct {
	signer                     Signer
	issuer, resource, audience string
	cache                      *otter.Cache[*resource.Caller, keptIdentity]
}

func newIdentities(signer Signer, issuer, resourceURL, audience string) *identities {
	return &identities{
		signer: signer, issuer: issuer, resource: resourceURL, audience: audience,
		cache: otter.Must(&otter.Options[*resource.Caller, keptIdentity]{MaximumSize: maxIdentities}),
	}
}

func (ids *identities) header(ctx context.Context, c *resource.Caller) (identity, error) {
	now := time.Now()
	if id, ok := ids.cache.GetIfPresent(c); ok && now.Before(id.renew) {
		return id.identity, nil
	}
	scope := strings.Join(c.Scopes, " ")
	signed, err := ids.signer.Sign(ctx, assertionType, assertion{
		Issuer: ids.issuer, Subject: c.Subject, Audience: ids.audience, Resource: ids.resource,
		IssuedAt: now.Unix(), Expires: now.Add(assertionTTL).Unix(),
		User: c.Name, Email: c.Email, Groups: c.Groups, ClientID: c.ClientID, Scope: scope,
	})
	if err != nil {
		return "", fmt.Errorf("signing the assertion: %w", err)
	}
	user := cmp.Or(c.User, c.Subject)
	groups := make([]string, len(c.Groups))
	for i, group := range c.Groups {
		groups[i] = escape(group)
	}
	var lines identity
	for _, f := range [...][2]string{
		{"X-Forwarded-User", escape(user)},
		{"X-Forwarded-Email", escape(c.Email)},
		{"X-Forwarded-Groups", strings.Join(groups, ",")},
		{"X-Usher-Client", escape(c.ClientID)},
		{"X-Usher-Scope", scope}, // scopes are printable ASCII (RFC 6749 §3.3)
		{"X-Usher-Assertion", signed},
	} {
		if !httpguts.ValidHeaderFieldValue(f[1]) {
			return "", fmt.Errorf("the header %s cannot be sent", f[0])
		}
		if f[1] != "" {
			lines += identity("\r\n" + f[0] + ": " + f[1])
		}
	}
	ids.cache.Set(c, keptIdentity{lines, now.Add(assertionTTL / 2)})
	return lines, nil
}

// escape percent-encodes what a header would lose or misread, so that two names
// never arrive as one, nor one as two.
func escape(s string) string {
	var b strings.Builder
	for i, c := range []byte(s) {
		if c < ' ' || c > '~' || c == '%' || c == ',' || c == ' ' && (i == 0 || i == len(s)-1) {
			fmt.Fprintf(&b, "%%%02X", c)
		} else {
			b.WriteByte(c)
		}
	}
	return b.String()
}
