package operator

import (
	"cmp"
	"context"
	"crypto/x509"
	"encoding/pem"
	"slices"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/authserver/assertion"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/store"
)

// ClientChange holds the fields to set. A nil field stays as it is; an empty list clears.
type ClientChange struct {
	Name         *string
	Grants       []string // by the names that --grant takes; a new client has code and refresh
	RedirectURIs []string
	Resources    []string // the only servers that the client may ask for
	Scopes       []string // the most that it may be given; empty sets no ceiling
	Disabled     *bool

	AccessTTL, RefreshIdleTTL, RefreshMaxTTL *time.Duration // zero goes back to the setting

	// One of these takes the place of the secret.
	Keys        []byte // a JWK Set
	KeysURL     string
	Certificate []byte // in PEM
}

func (c ClientChange) credentials() (n int) {
	for _, given := range []bool{c.Keys != nil, c.KeysURL != "", c.Certificate != nil} {
		if given {
			n++
		}
	}
	return n
}

func (s *Service) apply(c *store.Client, change ClientChange) error {
	if c.Source == store.SourceDocument && (change.Name != nil || change.RedirectURIs != nil || change.credentials() > 0) {
		return inputErrorf("the client %q takes its name, redirect URIs and keys from its metadata document; change them there", c.ID)
	}
	if c.SelfRegistered() && len(change.Grants)+len(change.Resources) > 0 {
		return hintedf("use `usher client add` for a client with its own", "the client %q registered itself, so its grants and resources follow the settings", c.ID)
	}
	if change.Name != nil {
		c.Name = oauth.DisplayName(*change.Name)
	}
	if change.Disabled != nil {
		c.Disabled = *change.Disabled
	}
	if err := cmp.Or(change.applyCredentials(c), change.applyLifetimes(&c.Lifetimes), s.applyLists(c, change)); err != nil {
		return err
	}
	switch {
	case slices.Contains(c.GrantTypes, oauth.GrantCode) && len(c.RedirectURIs) == 0:
		return hintedf("add --redirect-uri, or name other grants with --grant", "a client with the authorization_code grant needs a redirect URI")
	case slices.Contains(c.GrantTypes, oauth.GrantMachine) && c.Public():
		return inputErrorf("a public client cannot have the client_credentials grant, since anybody could use it")
	}
	return nil
}

func (change ClientChange) applyCredentials(c *store.Client) error {
	switch {
	case change.credentials() == 0:
	case change.credentials() > 1:
		return inputErrorf("give only one of --jwks, --jwks-uri and --certificate")
	case change.Certificate == nil:
		keys, address, err := assertion.CheckKeys(change.Keys, change.KeysURL)
		if err != nil {
			return InputError{err}
		}
		c.Keys, c.KeysURL, c.SecretHash, c.Certificate, c.ManagementHash = keys, address, "", "", ""
	default:
		block, _ := pem.Decode(change.Certificate)
		certificate, err := x509.ParseCertificate(cmp.Or(block, new(pem.Block)).Bytes)
		if err != nil {
			return inputErrorf("the file must begin with the client's certificate, in PEM")
		}
		c.Keys, c.KeysURL, c.SecretHash, c.Certificate, c.ManagementHash = nil, "", "", oauth.Hash(string(certificate.Raw)), ""
	}
	return nil
}

func (change ClientChange) applyLifetimes(l *store.Lifetimes) error {
	for to, from := range map[*time.Duration]*time.Duration{&l.Access: change.AccessTTL, &l.RefreshIdle: change.RefreshIdleTTL, &l.RefreshMax: change.RefreshMaxTTL} {
		if *to = *cmp.Or(from, to); *to != 0 && *to < time.Second {
			return inputErrorf("a lifetime must be at least 1s, or 0 for the setting's")
		}
	}
	if l.Access > store.MaxClientAccessTTL {
		return inputErrorf("a client's access tokens may last at most 24h")
	}
	return nil
}

func (s *Service) applyLists(c *store.Client, change ClientChange) error {
	for _, list := range []struct {
		to    *[]string
		from  []string
		check func(string) (string, error)
	}{
		{&c.GrantTypes, change.Grants, checkGrant},
		{&c.RedirectURIs, change.RedirectURIs, func(uri string) (string, error) { return uri, s.Redirects.Check(uri) }},
		{&c.Resources, change.Resources, checkResource},
		{&c.Scopes, change.Scopes, checkScope},
	} {
		if list.from == nil {
			continue
		}
		*list.to = nil
		for _, entry := range list.from {
			checked, err := list.check(entry)
			if err != nil {
				return InputError{err}
			}
			*list.to = policy.Union(*list.to, checked)
		}
	}
	return nil
}

// GrantNames lists what ClientChange.Grants takes.
func GrantNames() []string { return convert(oauth.GrantTypes, oauth.GrantName) }

func checkGrant(name string) (string, error) {
	if i := slices.Index(GrantNames(), name); i >= 0 {
		return oauth.GrantTypes[i], nil
	}
	return "", inputErrorf("%q is not a grant; use %s", name, strings.Join(GrantNames(), ", "))
}

func checkResource(raw string) (string, error) {
	u, err := oauth.ParseResource(raw)
	if err != nil {
		return "", err
	}
	if strings.Contains(raw, "*") {
		return "", inputErrorf("resource %q has a wildcard; name each server", raw)
	}
	return oauth.CanonicalResource(u), nil
}

func checkScope(scope string) (string, error) {
	if !policy.IsScopeToken(scope) {
		return "", inputErrorf("%q is not a scope: give each scope by itself, in printable ASCII without spaces or quotes", scope)
	}
	if policy.IsExclusion(scope) {
		return "", inputErrorf("%q cannot exclude a scope here; name those that the client may have", scope)
	}
	return scope, nil
}

// UnknownResources returns those of c's resources that are no server's, as far as the last start knew.
func (s *Service) UnknownResources(ctx context.Context, c Client) []string {
	servers, err := s.Servers(ctx)
	if err != nil || len(servers) == 0 {
		return nil
	}
	return policy.Filter(c.Resources, func(r string) bool { return !slices.ContainsFunc(servers, func(v Server) bool { return v.is(r) }) })
}
