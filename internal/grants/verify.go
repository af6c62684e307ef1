package grants

import (
	"context"
	"errors"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/keys"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/accesstoken"
	"github.com/usher-mcp/usher/internal/resource"
)

// tokenKey is a token at one server. Claims, which asks about no server, leaves resource empty.
type tokenKey struct{ token, resource string }

// verifiedToken is a token that Usher has issued, and what is known of it.
type verifiedToken struct {
	keys   *jose.JSONWebKeySet // the keys that were in force when it was verified
	keyID  string              // the one that signed or sealed it; empty for a personal token
	claims *accesstoken.Claims

	// Only Verify sets these.
	cfg    *config.Config // the settings under which it was verified
	grant  *Active
	caller *resource.Caller
}

// Verify returns the caller that token stands for at a server. If the token is
// to blame for an error, the error wraps resource.ErrInvalidToken.
func (c *Checker) Verify(ctx context.Context, token, resourceURL string) (*resource.Caller, error) {
	key := tokenKey{token: token, resource: resourceURL}
	lookup, err := c.tokens.Get(ctx, key)
	if err != nil {
		return nil, err
	}
	cached := lookup.Value // may be nil, unless lookup.Current
	cfg := c.servers.Config()
	unchanged := lookup.Current && cached.cfg == cfg
	if unchanged && !cached.grant.providerCheckDue() && time.Now().Before(cached.caller.Expires) {
		c.noteUse(ctx, cached.grant)
		return cached.caller, nil
	}

	verified, err := c.readToken(ctx, token, cached)
	if err != nil {
		return nil, err
	}
	if err := verified.claims.Check(c.issuer, time.Now()); err != nil {
		return nil, invalid(err)
	}
	verified.cfg = cfg
	verified.grant, err = c.activeGrant(ctx, verified.claims.GrantID, awaitProvider)
	if err != nil {
		return nil, err
	}
	verified.caller, err = c.callerOf(ctx, verified, resourceURL)
	if err != nil {
		return nil, err
	}
	// The gateway keeps a signed assertion for each *Caller. So a change that is about someone
	// else must keep the pointer, and a change of the keys must replace it.
	if cached != nil && sameAssertion(cached, verified) {
		verified.caller = cached.caller
	}
	c.tokens.Set(key, lookup, verified)
	c.noteUse(ctx, verified.grant)
	return verified.caller, nil
}

// readToken returns the claims of a token of either kind. cached is as for verifySignature.
func (c *Checker) readToken(ctx context.Context, token string, cached *verifiedToken) (*verifiedToken, error) {
	if oauth.IsPersonalToken(token) {
		return c.readPersonalToken(ctx, token)
	}
	return c.verifySignature(ctx, token, cached)
}

// sameAssertion reports whether the assertion that the gateway signed for a's caller serves b's too.
func sameAssertion(a, b *verifiedToken) bool {
	sameKey := func(x, y jose.JSONWebKey) bool { return x.KeyID == y.KeyID }
	return a.cfg == b.cfg &&
		reflect.DeepEqual(a.caller, b.caller) &&
		slices.EqualFunc(a.keys.Keys, b.keys.Keys, sameKey)
}

// Claims returns what a genuine access token says, whether or not the token is still valid.
// It refuses a personal token, which therefore cannot be exchanged and does not serve at userinfo.
func (c *Checker) Claims(ctx context.Context, token string) (*accesstoken.Claims, error) {
	if oauth.IsPersonalToken(token) {
		return nil, invalid("a personal token serves only at its MCP server")
	}
	// A token's claims never change, so the revision does not matter here. Only its key must still be in force.
	key := tokenKey{token: token}
	cached := c.tokens.GetStale(key)
	verified, err := c.verifySignature(ctx, token, cached)
	if err != nil {
		return nil, err
	}
	if cached == nil {
		c.tokens.SetStale(key, verified)
	}
	return verified.claims, nil
}

// verifySignature checks that a key in force has signed or sealed token, and reads its claims.
// cached is an earlier result for the same token, or nil. While its key is in force, the work is not done again.
func (c *Checker) verifySignature(ctx context.Context, token string, cached *verifiedToken) (*verifiedToken, error) {
	public, err := c.ring.Public(ctx)
	if err != nil {
		return nil, err
	}
	if cached != nil && len(public.Key(cached.keyID)) > 0 {
		return &verifiedToken{keys: public, keyID: cached.keyID, claims: cached.claims}, nil
	}
	if keys.IsOpaque(token) {
		claims := new(accesstoken.Claims)
		keyID, err := c.ring.Unseal(ctx, token, claims)
		if errors.Is(err, keys.ErrUnsealable) && strings.HasPrefix(token, oauth.PersonalTokenPrefix) {
			return nil, invalid("it is not a whole personal token; copy it again")
		}
		if errors.Is(err, keys.ErrUnsealable) {
			return nil, invalid("it was not issued here, or its key has been withdrawn")
		}
		if err != nil {
			return nil, err
		}
		return &verifiedToken{keys: public, keyID: keyID, claims: claims}, nil
	}
	parsed, err := accesstoken.Parse(token)
	if err != nil {
		return nil, invalid(err)
	}
	claims, err := parsed.Verify(public)
	if err != nil {
		return nil, invalid(err)
	}
	return &verifiedToken{keys: public, keyID: parsed.KeyID(), claims: claims}, nil
}

// callerOf checks a token's audience, and returns its caller at that server.
func (c *Checker) callerOf(ctx context.Context, token *verifiedToken, resourceURL string) (*resource.Caller, error) {
	claims := token.claims
	server := c.servers.All().Find(resourceURL)
	if server == nil || !claims.For(resourceURL) {
		return nil, invalid("it is for another server")
	}
	// This is what the token says. Recheck adds what the store says of its user and client.
	caller := &resource.Caller{
		Subject:  claims.Subject,
		ClientID: claims.ClientID,
		Scopes:   server.ParseTokenScope(claims.Scope, len(claims.Audience)),
		GrantID:  claims.GrantID,
		DPoPKey:  claims.Bound.Key,
		Expires:  claims.Expiry.Time(),
		SignedBy: token.keyID,
	}
	return c.Recheck(ctx, caller, resourceURL)
}
