package discover

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/modelcontextprotocol/go-sdk/oauthex"

	"github.com/usher-mcp/usher/internal/oauth"
)

// Challenge is what a server's reply says about authorization (RFC 6750 §3, RFC 9728 §5.1).
type Challenge struct {
	Status   int
	Metadata string // the address of the resource's metadata
	Scopes   []string
	Error    string
	OnlyDPoP bool // it offers no Bearer scheme
}

// ChallengeOf reads a reply. A header that does not parse counts as absent: the well-known addresses remain.
func ChallengeOf(res *http.Response) Challenge {
	c := Challenge{Status: res.StatusCode}
	var all []oauthex.Challenge
	for _, header := range res.Header.Values("WWW-Authenticate") {
		// The parser refuses an empty string, which RFC 9110 §11.2 allows. Blank, it is trimmed below.
		parsed, _ := oauthex.ParseWWWAuthenticate([]string{strings.ReplaceAll(header, `=""`, `=" "`)})
		all = append(all, parsed...)
	}
	offers := func(scheme string) bool {
		return slices.ContainsFunc(all, func(one oauthex.Challenge) bool { return one.Scheme == scheme })
	}
	c.OnlyDPoP = offers("dpop") && !offers("bearer")
	for _, one := range all {
		if one.Scheme != "bearer" && one.Scheme != "dpop" {
			continue
		}
		c.Metadata = cmp.Or(c.Metadata, strings.TrimSpace(one.Params["resource_metadata"]))
		c.Error = cmp.Or(c.Error, strings.TrimSpace(one.Params["error"]))
		if len(c.Scopes) == 0 {
			c.Scopes = strings.Fields(one.Params["scope"])
		}
	}
	return c
}

// StepUp reports whether more scopes would let the request pass.
func (c Challenge) StepUp() bool {
	return c.Status == http.StatusForbidden && c.Error == oauth.InsufficientScope
}

// Probe sends the server a request that changes nothing, without a token. The reply's body is closed.
func (t Target) Probe(ctx context.Context, c *http.Client) (res *http.Response, err error) {
	// A server of the old HTTP+SSE transport takes only GET.
	for _, try := range [][2]string{{http.MethodPost, `{"jsonrpc":"2.0","id":0,"method":"tools/list"}`}, {http.MethodGet, ""}} {
		req, err := http.NewRequestWithContext(ctx, try[0], t.URL.String(), strings.NewReader(try[1]))
		if err != nil {
			return nil, err
		}
		req.Header.Set("Accept", "application/json, text/event-stream")
		req.Header.Set("Content-Type", "application/json")
		if res, err = c.Do(req); err != nil {
			return nil, fmt.Errorf("cannot reach %s: %w", t.Name(), errors.Unwrap(err))
		}
		if _ = res.Body.Close(); res.StatusCode != http.StatusNotFound && res.StatusCode != http.StatusMethodNotAllowed {
			break
		}
	}
	return res, nil
}

// Resource returns the server's metadata and its address: the challenge's, or else a well-known one.
// The error wraps ErrAbsent only if the challenge names none and the server has none.
func (t Target) Resource(ctx context.Context, c *http.Client, challenge Challenge) (m *oauth.ResourceMetadata, address string, err error) {
	root := oauth.Origin(t.URL) + oauth.ResourceMetadataPath
	addresses := []string{root}
	if path := strings.TrimSuffix(t.URL.EscapedPath(), "/"); challenge.Metadata != "" {
		addresses = []string{challenge.Metadata}
	} else if path != "" {
		addresses = slices.Compact([]string{root + t.URL.EscapedPath(), root + path, root})
	}
	for _, address = range addresses {
		m = new(oauth.ResourceMetadata)
		if err = JSON(ctx, c, address, m); err == nil {
			return m, address, t.checkResource(m, address)
		} else if !errors.Is(err, ErrAbsent) {
			break
		}
	}
	if challenge.Metadata != "" && errors.Is(err, ErrAbsent) {
		err = errors.New(err.Error())
	}
	return nil, address, fmt.Errorf("cannot read the resource metadata: %w", err)
}

// checkResource is RFC 9728 §3.3. Metadata may stand for a parent of the server's URL only at that parent's own
// well-known address, so that one tenant of a host cannot ask for a token that is good for all of them.
func (t Target) checkResource(m *oauth.ResourceMetadata, address string) error {
	own := oauth.CanonicalResource(t.URL)
	if u, err := oauth.ParseResource(m.Resource); err == nil {
		named := oauth.CanonicalResource(u)
		home := oauth.Origin(u) + oauth.ResourceMetadataPath + strings.TrimSuffix(u.EscapedPath(), "/")
		if named == own || strings.HasPrefix(own, named+"/") && strings.TrimSuffix(address, "/") == home {
			if len(m.AuthorizationServers) == 0 {
				return fmt.Errorf("the resource metadata at %q lists no authorization_servers", address)
			}
			return nil
		}
	}
	return fmt.Errorf("resource mismatch: the metadata at %q is for %q, not for %s", address, m.Resource, t.Name())
}

// Legacy finds the authorization server of a server without resource metadata, as revision 2025-03-26 does:
// it is the server's own origin. Without metadata there either, guessed is true and the endpoints are the default ones.
func (t Target) Legacy(ctx context.Context, c *http.Client) (m *oauth.ServerMetadata, guessed bool, err error) {
	origin := oauth.Origin(t.URL)
	if m, err = Server(ctx, c, origin); !errors.Is(err, ErrAbsent) {
		return m, false, err
	}
	return &oauth.ServerMetadata{
		Issuer: origin, AuthorizationEndpoint: origin + "/authorize", TokenEndpoint: origin + "/token", RegistrationEndpoint: origin + "/register",
		ChallengeMethods: []string{"S256"}, // that revision requires PKCE
	}, true, nil
}
