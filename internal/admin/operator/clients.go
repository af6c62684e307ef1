package operator

import (
	"context"
	"regexp"
	"slices"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/grants"
	"github.com/usher-mcp/usher/internal/identity/names"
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
	NoPKCE       bool      `json:"no_pkce"`
	GrantTypes   []string  `json:"grants"`
	RedirectURIs []string  `json:"redirect_uris"`
	Resources    []string  `json:"resources"`
	Scopes       []string  `json:"scopes"`
	CreatedAt    time.Time `json:"created_at"`

	// These are the client's own lifetimes, in seconds. Zero means the setting's.
	AccessTTL      int64 `json:"access_ttl,omitempty"`
	RefreshIdleTTL int64 `json:"refresh_idle_ttl,omitempty"`
	RefreshMaxTTL  int64 `json:"refresh_max_ttl,omitempty"`

	// Only Clients and ClientWithUsers set these.
	Users     []ClientUser `json:"users,omitempty"` // the first few
	UserCount int          `json:"user_count,omitempty"`

	HasSecret bool         `json:"-"`
	Names     names.Client `json:"-"`
}

func clientOf(c *store.Client) Client {
	return Client{
		ID:             c.ID,
		Name:           c.Name,
		Source:         c.Source,
		Public:         c.Public(),
		Disabled:       c.Disabled,
		NoPKCE:         c.NoPKCE,
		GrantTypes:     convert(c.GrantTypes, oauth.GrantName),
		RedirectURIs:   orEmpty(c.RedirectURIs),
		Resources:      orEmpty(c.Resources),
		Scopes:         orEmpty(c.MaxScopes),
		CreatedAt:      c.CreatedAt,
		AccessTTL:      int64(c.Lifetimes.Access.Seconds()),
		RefreshIdleTTL: int64(c.Lifetimes.RefreshIdle.Seconds()),
		RefreshMaxTTL:  int64(c.Lifetimes.RefreshMax.Seconds()),
		HasSecret:      c.SecretHash != "",
		Names:          names.OfClient(c),
	}
}

var clientIDSyntax = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,127}$`)

// AddClient creates a client whose id is id. The reply holds its secret, unless it is public or has keys.
func (s *Service) AddClient(ctx context.Context, id string, public bool, change ClientChange) (Client, error) {
	if !clientIDSyntax.MatchString(id) {
		const advice = "use up to 128 ASCII letters, digits and . _ -, starting with a letter or digit"
		return Client{}, inputErrorf("%q is not a client name: %s", id, advice)
	}
	hasKeys := change.countCredentials() > 0
	if public && hasKeys {
		return Client{}, hintedf("give either --public or the keys", "a public client has no keys")
	}
	c := &store.Client{
		ID:         id,
		Name:       id,
		Source:     store.SourceOperator,
		Approved:   true,
		Epoch:      store.NewEpoch(),
		GrantTypes: []string{oauth.GrantCode, oauth.GrantRefresh},
		CreatedAt:  time.Now().UTC().Truncate(time.Second),
	}
	var secret string
	if !public && !hasKeys {
		secret = oauth.NewSecret()
		c.SecretHash = oauth.Hash(secret)
	}
	if err := s.applyClientChange(c, change); err != nil {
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

// Clients lists one page of clients. The id is the page's key.
func (s *Service) Clients(ctx context.Context, p Page) ([]Client, error) {
	stored, err := s.Store.Clients(ctx, p)
	if err != nil {
		return nil, err
	}
	clients := convert(stored, clientOf)
	return clients, s.addUsers(ctx, clients)
}

// Client finds one client.
func (s *Service) Client(ctx context.Context, id string) (Client, error) {
	c, err := s.Store.Client(ctx, id)
	if err != nil {
		return Client{}, s.explainClient(ctx, err, id)
	}
	return clientOf(c), nil
}

// SetClient changes a client.
func (s *Service) SetClient(ctx context.Context, id string, change ClientChange) (Client, error) {
	return s.editClient(ctx, id, "changed", func(c *store.Client) error { return s.applyClientChange(c, change) })
}

// NewClientSecret replaces a client's secret. The old one stops working at once.
func (s *Service) NewClientSecret(ctx context.Context, id string) (Client, error) {
	secret := oauth.NewSecret()
	report, err := s.editClient(ctx, id, "secret replaced", func(c *store.Client) error {
		if c.SecretHash == "" {
			return inputErrorf("the client %q has no secret to replace", id)
		}
		c.SecretHash = oauth.Hash(secret)
		c.ManagementHash = "" // or else whoever has the registration access token could get another secret
		return nil
	})
	if err != nil {
		return Client{}, err
	}
	report.Secret = secret
	return report, nil
}

// editClient applies edit to the stored client atomically, and records an event with this detail.
// If edit fails, nothing is stored.
func (s *Service) editClient(ctx context.Context, id, detail string, edit func(*store.Client) error) (Client, error) {
	var report Client
	err := s.Store.UpdateClient(ctx, id, func(c *store.Client) error {
		if err := edit(c); err != nil {
			return err
		}
		report = clientOf(c)
		return nil
	})
	if err != nil {
		return Client{}, s.explainClient(ctx, err, id)
	}
	s.Audit.Record(ctx, audit.Event{Type: audit.ClientChanged, Client: id, Detail: detail})
	return report, nil
}

// DeleteClient removes a client and revokes its grants.
func (s *Service) DeleteClient(ctx context.Context, id string) error {
	if err := s.Store.DeleteClient(ctx, id); err != nil {
		return s.explainClient(ctx, err, id)
	}
	s.removeHomes(grants.MachinePrefix + id)
	s.Audit.Record(ctx, audit.Event{Type: audit.ClientChanged, Client: id, Detail: "deleted, with every grant"})
	return nil
}

// UnknownResources returns those of c's resources that are no server's, as far as the last start knew.
func (s *Service) UnknownResources(ctx context.Context, c Client) []string {
	servers, err := s.Servers(ctx)
	if err != nil || len(servers) == 0 {
		return nil
	}
	return policy.Filter(c.Resources, func(resource string) bool {
		return !slices.ContainsFunc(servers, func(server Server) bool { return server.matches(resource) })
	})
}

// MergesWithoutMembers returns the merges among c's resources of which it has no member, and so gets no tool.
func (s *Service) MergesWithoutMembers(ctx context.Context, c Client) (merges []Server) {
	servers, err := s.Servers(ctx)
	if err != nil {
		return nil
	}
	listed := slices.DeleteFunc(servers, func(server Server) bool {
		return !slices.ContainsFunc(c.Resources, server.matches)
	})
	for _, merge := range listed {
		isMember := func(server Server) bool { return slices.Contains(merge.Members, server.Name) }
		if len(merge.Members) > 0 && !slices.ContainsFunc(listed, isMember) {
			merges = append(merges, merge)
		}
	}
	return merges
}

// ClosedResources returns those of a self-registered client's resources that registration.resources leaves out.
// The client's own list only narrows that setting, so it gets no token for them.
func (s *Service) ClosedResources(ctx context.Context, c Client) []string {
	if c.Source == store.SourceOperator || s.OpenResources == nil {
		return nil
	}
	servers, err := s.Servers(ctx)
	if err != nil {
		return nil
	}
	return policy.Filter(c.Resources, func(resource string) bool {
		return slices.ContainsFunc(servers, func(server Server) bool {
			return server.matches(resource) && !slices.ContainsFunc(s.OpenResources, server.matches)
		})
	})
}
