package operator

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/discover"
	"github.com/usher-mcp/usher/internal/store"
)

// Server is a server as reports show one.
type Server struct {
	Name       string `json:"name"`
	Resource   string `json:"resource"`
	Configured bool   `json:"configured"` // it is in the settings, and so counts as verified
	Verified   bool   `json:"verified"`
	Warning    string `json:"warning,omitempty"`

	// Either of these places must hold Proof.
	Proof       string `json:"proof,omitempty"`
	ProofURL    string `json:"proof_url,omitempty"`
	ProofRecord string `json:"proof_record,omitempty"` // the name of a TXT record; an address has none

	stored *store.Server
}

func (s *Service) deployment(ctx context.Context) (store.Deployment, error) {
	d, err := s.Store.Deployment(ctx)
	if errors.Is(err, store.ErrNotFound) {
		return s.Configured, nil
	}
	return d, err
}

// Servers lists the configured servers, and then the registered ones in the order of their registration.
func (s *Service) Servers(ctx context.Context) ([]Server, error) {
	d, err := s.deployment(ctx)
	stored, failed := s.Store.Servers(ctx)
	if err = errors.Join(err, failed); err != nil {
		return nil, err
	}
	servers := []Server{}
	for _, name := range slices.Sorted(maps.Keys(d.Servers)) {
		servers = append(servers, Server{Name: name, Resource: d.Servers[name], Configured: true, Verified: true})
	}
	slices.SortStableFunc(stored, func(a, b *store.Server) int { return a.CreatedAt.Compare(b.CreatedAt) })
	for _, v := range stored {
		servers = append(servers, serverOf(v, servers))
	}
	return servers, nil
}

func serverOf(v *store.Server, earlier []Server) Server {
	u := parsed(v.Resource)
	report := Server{Name: v.Name, Resource: v.Resource, Verified: !v.VerifiedAt.IsZero(), Proof: v.Proof, ProofURL: oauth.Origin(u) + oauth.VerificationPath, stored: v}
	if _, err := netip.ParseAddr(u.Hostname()); err != nil && !oauth.IsLoopback(u.Hostname()) {
		report.ProofRecord = "_usher-verification." + u.Hostname()
	}
	if oauth.MixesScripts(u.Hostname()) {
		report.Warning = "its host mixes scripts, and may imitate another"
	}
	for _, other := range earlier {
		if host := parsed(other.Resource).Hostname(); oauth.ImitatesName(u.Hostname(), host) {
			report.Warning = "its host looks like " + host + ", of the server " + other.Name
		}
	}
	if slices.ContainsFunc(earlier, report.clashes) {
		report.Warning = "a server in the settings has its name or URL, and is used instead"
	}
	return report
}

// parsed is for URLs that have been checked.
func parsed(raw string) *url.URL {
	u, _ := url.Parse(raw)
	return cmp.Or(u, new(url.URL))
}

func (v Server) is(nameOrURL string) bool {
	if u, err := oauth.ParseResource(nameOrURL); err == nil {
		return oauth.CanonicalResource(u) == strings.TrimSuffix(v.Resource, "/")
	}
	return v.Name == nameOrURL
}

func (v Server) clashes(other Server) bool { return v.is(other.Name) || v.is(other.Resource) }

// AddServer registers a server that guards itself. It gets no token until VerifyServer succeeds. An empty name means its host.
func (s *Service) AddServer(ctx context.Context, raw, name string, opaque bool) (Server, error) {
	u, err := discover.ParseServer(raw)
	if err != nil {
		return Server{}, InputError{err}
	}
	if strings.ContainsAny(raw, "?*") {
		return Server{}, inputErrorf("the server's URL must have no query or wildcard")
	}
	v := &store.Server{
		Name: cmp.Or(name, strings.Trim(strings.NewReplacer(":", "-", "[", "", "]", "").Replace(u.Host), "-")), Resource: discover.Target{URL: u}.Name(),
		Proof: "usher-verification=" + oauth.NewSecret(), Opaque: opaque, CreatedAt: time.Now().UTC(),
	}
	if err := config.CheckServerName(v.Name); err != nil {
		return Server{}, hintedf("give one with --name", "%v", err)
	}
	servers, err := s.Servers(ctx)
	if err != nil {
		return Server{}, err
	}
	report := serverOf(v, servers)
	if i := slices.IndexFunc(servers, report.clashes); i >= 0 {
		return Server{}, hintedf("another at the same host needs --name", "the server %s, at %s, has that URL or name already", servers[i].Name, servers[i].Resource)
	}
	if err := s.Store.AddServer(ctx, v); err != nil {
		return Server{}, explain(err, "server", v.Name)
	}
	s.Audit.Record(ctx, audit.Event{Type: audit.ServerChanged, Server: v.Resource, Detail: strings.TrimSuffix("added; "+report.Warning, "; ")})
	return report, nil
}

func (s *Service) registered(ctx context.Context, nameOrURL string) (Server, error) {
	servers, err := s.Servers(ctx)
	if err != nil {
		return Server{}, err
	}
	for _, v := range slices.Backward(servers) {
		if v.is(nameOrURL) && v.Configured {
			return Server{}, inputErrorf("the server %s is in the settings: it counts as verified, and is changed there", v.Name)
		} else if v.is(nameOrURL) {
			return v, nil
		}
	}
	return Server{}, explain(store.ErrNotFound, "server", nameOrURL)
}

// RemoveServer ends the issuing of tokens for a registered server.
func (s *Service) RemoveServer(ctx context.Context, nameOrURL string) error {
	v, err := s.registered(ctx, nameOrURL)
	if err != nil {
		return err
	}
	if err := s.Store.DeleteServer(ctx, v.Name); err != nil {
		return explain(err, "server", v.Name)
	}
	s.Audit.Record(ctx, audit.Event{Type: audit.ServerChanged, Server: v.Resource, Detail: "removed"})
	return nil
}
