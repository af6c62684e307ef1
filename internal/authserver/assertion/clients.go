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
	maxInlineKeys = 16 << 10
	maxSources    = 1000
	longestProof  = time.Hour
)

// CheckKeys returns the stored form of a client's keys, of which it must give either the set or its address.
func CheckKeys(inline json.RawMessage, address string) (json.RawMessage, string, error) {
	if (len(inline) == 0) == (address == "") {
		return nil, "", errors.New("private_key_jwt needs either jwks or jwks_uri")
	}
	if address != "" {
		if u, err := url.Parse(address); err != nil || u.Scheme != "https" || u.Hostname() == "" || u.User != nil || len(address) > 2048 {
			return nil, "", errors.New("jwks_uri must be an https URL")
		}
		return nil, address, nil
	}
	var d jwks.Document
	var keys jwks.Keys
	if len(inline) <= maxInlineKeys && json.Unmarshal(inline, &d) == nil {
		keys = d.Public()
	}
	if len(keys) == 0 {
		return nil, "", errors.New("jwks must be a key set of at most 16 KiB with a public signing key (RSA keys need 2,048 bits)")
	}
	public, err := json.Marshal(struct {
		Keys jwks.Keys `json:"keys"`
	}{keys})
	return public, "", err
}

// Clients checks client assertions: the method private_key_jwt.
type Clients struct {
	http    *http.Client
	work    *limit.Work
	sources *otter.Cache[keyAddress, *jwks.Source]
}

type keyAddress struct {
	url      string
	stranger bool
}

// NewClients returns a Clients that fetches keys with c.
func NewClients(c *http.Client, work *limit.Work) *Clients {
	return &Clients{c, work, otter.Must(&otter.Options[keyAddress, *jwks.Source]{MaximumSize: maxSources})}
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
	if err := j.check(audiences, longestProof); err != nil {
		return err
	}
	err := c.verifySignature(ctx, client, j)
	// A name at a private address fails like one that does not resolve, or a caller could list internal names.
	if errors.Is(err, jwks.ErrSignature) || errors.Is(err, safehttp.ErrBlocked) && showsAddress(client.KeysURL) {
		return Invalid(err)
	}
	return err
}

// CountRefused counts the work on an assertion that Verify accepted, and that was then refused.
// Otherwise whoever holds a slow key could have its signatures checked without end.
func (c *Clients) CountRefused(ctx context.Context) {
	_ = c.work.Take(ctx, jwks.SlowestCheck) // the next check meets the limit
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
	return jwks.Verifier{Work: c.work, Stranger: client.SelfRegistered()}.VerifyWith(ctx, d, j.token)
}

func (c *Clients) source(client *store.Client) *jwks.Source {
	address := keyAddress{client.KeysURL, client.SelfRegistered()}
	source, _ := c.sources.ComputeIfAbsent(address, func() (*jwks.Source, bool) {
		if address.stranger {
			return jwks.SelfRegisteredAt(c.http, address.url, c.work), false
		}
		source := jwks.At(c.http, address.url)
		source.Verifier.Work = c.work
		return source, false
	})
	return source
}
