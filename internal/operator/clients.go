package operator

import (
	"context"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/assertion"
	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/store"
)

// Client is a client as reports show one.
type Client struct {
	ID           string    `json:"client_id"`
	Secret       string    `json:"client_secret,omitempty"` // only when it was just made
	Name         string    `json:"name"`
	Source       string    `json:"source"`
	Public       bool      `json:"public"`
	Disabled     bool      `json:"disabled"`
	Grants       []string  `json:"grants"`
	RedirectURIs []string  `json:"redirect_uris"`
	Resources    []string  `json:"resources"`
	Scopes       []string  `json:"scopes"`
	CreatedAt    time.Time `json:"created_at"`
}

func clientOf(c *store.Client) Client {
	return Client{
		ID: c.ID, Name: c.Name, Source: c.Source, Public: c.Public(), Disabled: c.Disabled, CreatedAt: c.CreatedAt,
		Grants: convert(c.GrantTypes, oauth.GrantName), RedirectURIs: orEmpty(c.RedirectURIs),
		Resources: orEmpty(c.Resources), Scopes: orEmpty(c.Scopes),
	}
}

// ClientChange holds the fields to set. A nil field stays as it is; an empty list clears.
type ClientChange struct {
	Name         *string
	Grants       []string // by the names that --grant takes; a new client has code and refresh
	RedirectURIs []string
	Resources    []string // the only servers that the client may ask for
	Scopes       []string // the most that it may be given; empty sets no ceiling
	Disabled     *bool
	Keys         []byte // a JWK Set; it, or KeysURL, takes the place of the secret
	KeysURL      string
}

var clientIDSyntax = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,127}$`)

// AddClient creates a client whose id is id. The reply holds its secret, unless it is public.
func (s *Service) AddClient(ctx context.Context, id string, public bool, change ClientChange) (Client, error) {
	if !clientIDSyntax.MatchString(id) {
		return Client{}, inputErrorf("%q is not a client name: use up to 128 ASCII letters, digits and . _ -, starting with a letter or digit", id)
	}
	c := &store.Client{
		ID: id, Name: id, Source: store.SourceOperator, Approved: true,
		GrantTypes: []string{oauth.GrantCode, oauth.GrantRefresh}, CreatedAt: time.Now().UTC().Truncate(time.Second),
	}
	var secret string
	if public && (change.Keys != nil || change.KeysURL != "") {
		return Client{}, inputErrorf("a public client has no keys; give either --public or the keys")
	}
	if !public && change.Keys == nil && change.KeysURL == "" {
		secret = oauth.NewSecret()
		c.SecretHash = oauth.Hash(secret)
	}
	if err := s.apply(c, change); err != nil {
		return Client{}, err
	}
	if err := s.Store.AddClient(ctx, c); err != nil {
		return Client{}, explain(err, "client", id)
	}
	s.Audit.Record(ctx, audit.Event{Type: audit.ClientChanged, Client: id, Detail: "added"})
	report := clientOf(c)
	report.Secret = secret
	return report, nil
}

func (s *Service) apply(c *store.Client, change ClientChange) error {
	if c.Source == store.SourceDocument && (change.Name != nil || change.RedirectURIs != nil || change.Keys != nil || change.KeysURL != "") {
		return inputErrorf("the client %q takes its name, redirect URIs and keys from its metadata document; change them there", c.ID)
	}
	if change.Name != nil {
		c.Name = oauth.DisplayName(*change.Name)
	}
	if change.Disabled != nil {
		c.Disabled = *change.Disabled
	}
	if c.SelfDeclared() && len(change.Grants)+len(change.Resources) > 0 {
		return inputErrorf("the client %q registered itself, so its grants and resources follow the settings; use `usher client add` for a client with its own", c.ID)
	}
	if change.Keys != nil || change.KeysURL != "" {
		keys, address, err := assertion.CheckKeys(change.Keys, change.KeysURL)
		if err != nil {
			return InputError{err}
		}
		c.Keys, c.KeysURL, c.SecretHash = keys, address, ""
	}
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
	if slices.Contains(c.GrantTypes, oauth.GrantCode) && len(c.RedirectURIs) == 0 {
		return inputErrorf("a client with the authorization_code grant needs a redirect URI; add --redirect-uri")
	}
	return nil
}

func checkGrant(name string) (string, error) {
	for _, g := range oauth.GrantTypes {
		if name == oauth.GrantName(g) {
			return g, nil
		}
	}
	return "", inputErrorf("%q is not a grant; use %s", name, strings.Join(convert(oauth.GrantTypes, oauth.GrantName), ", "))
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
	if !policy.Legal(scope) {
		return "", inputErrorf("%q is not a scope: give each scope by itself, in printable ASCII without spaces or quotes", scope)
	}
	return scope, nil
}

// Clients lists one page of clients. The id is the page's key.
func (s *Service) Clients(ctx context.Context, p Page) ([]Client, error) {
	clients, err := s.Store.Clients(ctx, p)
	return convert(clients, clientOf), err
}

// Client finds one client.
func (s *Service) Client(ctx context.Context, id string) (Client, error) {
	c, err := s.Store.Client(ctx, id)
	if err != nil {
		return Client{}, explain(err, "client", id)
	}
	return clientOf(c), nil
}

// SetClient changes a client.
func (s *Service) SetClient(ctx context.Context, id string, change ClientChange) (Client, error) {
	return s.editClient(ctx, id, "changed", func(c *store.Client) error { return s.apply(c, change) })
}

// NewClientSecret replaces a client's secret. The old one stops working at once.
func (s *Service) NewClientSecret(ctx context.Context, id string) (Client, error) {
	secret := oauth.NewSecret()
	report, err := s.editClient(ctx, id, "secret replaced", func(c *store.Client) error {
		if c.SecretHash == "" {
			return inputErrorf("the client %q has no secret to replace", id)
		}
		c.SecretHash = oauth.Hash(secret)
		return nil
	})
	if err == nil {
		report.Secret = secret
	}
	return report, err
}

func (s *Service) editClient(ctx context.Context, id, what string, edit func(*store.Client) error) (report Client, err error) {
	err = s.Store.UpdateClient(ctx, id, func(c *store.Client) error {
		err := edit(c)
		report = clientOf(c)
		return err
	})
	if err != nil {
		return Client{}, explain(err, "client", id)
	}
	s.Audit.Record(ctx, audit.Event{Type: audit.ClientChanged, Client: id, Detail: what})
	return report, nil
}

// DeleteClient removes a client and revokes its grants.
func (s *Service) DeleteClient(ctx context.Context, id string) error {
	if err := s.Store.DeleteClient(ctx, id); err != nil {
		return explain(err, "client", id)
	}
	s.Audit.Record(ctx, audit.Event{Type: audit.ClientChanged, Client: id, Detail: "deleted, with every grant"})
	return nil
}
