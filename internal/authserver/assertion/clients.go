package assertion

import (
	"context"
	"encoding/json"
	"errors"
	"net"
	"net/http"
	"net/url"
	"time"

	"github.com/maypok86/otter/v2"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/jwks"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/support/limit"
	"github.com/usher-mcp/usher/internal/support/safehttp"
)

const (
	maxSources                 = 1000
	maxClientAssertionLifetime = time.Hour
)

// Clients checks client assertions: the method private_key_jwt.
type Clients struct {
	http    *http.Client
	work    *limit.Work
	sources *otter.Cache[keyAddress, *jwks.Source]
}

// keyAddress names a key set. Those of self-registered clients are cached apart, since they have tighter limits.
type keyAddress struct {
	url            string
	selfRegistered bool
}

// NewClients returns a Clients that fetches keys with c.
func NewClients(c *http.Client, work *limit.Work) *Clients {
	return &Clients{
		http:    c,
		work:    work,
		sources: otter.Must(&otter.Options[keyAddress, *jwks.Source]{MaximumSize: maxSources}),
	}
}

// Verify checks that client made j for one of audiences. Spend it next.
func (c *Clients) Verify(ctx context.Context, client *store.Client, j *JWT, audiences []string) error {
	if j.token == nil || !client.HasKeys() {
		return Invalid("it is no JWT with an accepted algorithm, or the client has no keys")
	}
	if j.Unverified.Issuer != client.ID || j.Unverified.Subject != client.ID {
		return Invalid("its iss and sub must be the client's id")
	}
	if j.Typ != "" && j.Typ != "jwt" && j.Typ != "client-authentication+jwt" {
		return Invalid("its typ is that of another kind of JWT")
	}
	if err := j.check(audiences, maxClientAssertionLifetime); err != nil {
		return err
	}
	err := c.verifySignature(ctx, client, j)
	// A blocked request is a refusal only if the URL itself shows that it is private. A name at a private address
	// must fail like one that does not resolve, or a caller could find out which internal names exist.
	visiblyBlocked := errors.Is(err, safehttp.ErrBlocked) && showsAddress(client.KeysURL)
	if errors.Is(err, jwks.ErrSignature) || visiblyBlocked {
		return Invalid(err)
	}
	return err
}

// CountRefused counts the work on an assertion that Verify accepted, and that was then refused.
// Otherwise whoever holds a slow key could have its signatures checked without end.
func (c *Clients) CountRefused(ctx context.Context) {
	_ = c.work.Take(ctx, jwks.SlowestCheck) // past the limit, it is the next check that is refused
}

// showsAddress reports whether anybody can tell from the URL alone where its host is.
func showsAddress(raw string) bool {
	u, err := url.Parse(raw)
	return err == nil && (net.ParseIP(u.Hostname()) != nil || oauth.IsLoopback(u.Hostname()))
}

func (c *Clients) verifySignature(ctx context.Context, client *store.Client, j *JWT) error {
	if client.KeysURL != "" {
		return c.source(client).Verify(ctx, j.token)
	}
	var d jwks.Document
	if err := json.Unmarshal(client.Keys, &d); err != nil {
		return err
	}
	verifier := jwks.Verifier{Work: c.work, SelfRegistered: client.SelfRegistered()}
	return verifier.VerifyWith(ctx, d, j.token)
}

// source returns the cached key set at client's jwks_uri.
func (c *Clients) source(client *store.Client) *jwks.Source {
	address := keyAddress{url: client.KeysURL, selfRegistered: client.SelfRegistered()}
	source, _ := c.sources.ComputeIfAbsent(address, func() (*jwks.Source, bool) {
		if address.selfRegistered {
			return jwks.SelfRegisteredAt(c.http, address.url, c.work), false
		}
		source := jwks.At(c.http, address.url)
		source.Verifier.Work = c.work
		return source, false
	})
	return source
}
