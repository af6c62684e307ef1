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
	UserAuth   string `json:"user_auth,omitempty"` // oauth or secret, if it is reached with each user's own account

	Members []string `json:"members,omitempty"` // their names, if it is a merge

	// Either of these places must hold Proof.
	Proof       string `json:"proof,omitempty"`
	ProofURL    string `json:"proof_url,omitempty"`
	ProofRecord string `json:"proof_record,omitempty"` // the name of a TXT record; an IP address has none

	stored *store.Server
}

// deployment returns the issuer and the configured servers as the last start or reload recorded them.
func (s *Service) deployment(ctx context.Context) (store.Deployment, error) {
	d, err := s.Store.Deployment(ctx)
	if errors.Is(err, store.ErrNotFound) {
		return s.Configured, s.ConfiguredErr
	}
	return d, err
}

// Servers lists the configured servers, and then the registered ones in the order of their registration.
func (s *Service) Servers(ctx context.Context) ([]Server, error) {
	deployment, deploymentErr := s.deployment(ctx)
	registered, registeredErr := s.Store.Servers(ctx)
	if err := errors.Join(deploymentErr, registeredErr); err != nil {
		return nil, err
	}
	servers := []Server{}
	for _, name := range slices.Sorted(maps.Keys(deployment.Servers)) {
		servers = append(servers, Server{
			Name:       name,
			Resource:   deployment.Servers[name],
			Configured: true,
			Verified:   true,
			UserAuth:   deployment.UserAuth[name],
			Members:    deployment.Members[name],
		})
	}
	slices.SortStableFunc(registered, func(a, b *store.Server) int { return a.CreatedAt.Compare(b.CreatedAt) })
	for _, stored := range registered {
		servers = append(servers, serverOf(stored, servers))
	}
	return servers, nil
}

// serverOf describes a registered server. earlier holds the servers that Servers lists before it.
func serverOf(stored *store.Server, earlier []Server) Server {
	u := parsed(stored.Resource)
	report := Server{
		Name:     stored.Name,
		Resource: stored.Resource,
		Verified: !stored.VerifiedAt.IsZero(),
		Proof:    stored.Proof,
		ProofURL: oauth.Origin(u) + oauth.VerificationPath,
		stored:   stored,
	}
	if isDomainName(u.Hostname()) {
		report.ProofRecord = "_usher-verification." + u.Hostname()
	}
	report.Warning = warningAbout(report, earlier)
	return report
}

// isDomainName reports whether host can have records in the DNS: it is neither an address nor a name for loopback.
func isDomainName(host string) bool {
	_, err := netip.ParseAddr(host)
	isAddress := err == nil
	return !isAddress && !oauth.IsLoopback(host)
}

// warningAbout returns the most serious warning about a registered server, or "".
func warningAbout(server Server, earlier []Server) string {
	if slices.ContainsFunc(earlier, server.clashesWith) {
		return "a server in the settings has its name or URL, and is used instead"
	}
	host := parsed(server.Resource).Hostname()
	for _, other := range slices.Backward(earlier) {
		otherHost := parsed(other.Resource).Hostname()
		if oauth.ImitatesName(host, otherHost) {
			return "its host looks like " + otherHost + ", of the server " + other.Name
		}
	}
	if oauth.MixesScripts(host) {
		return "its host mixes scripts, and may imitate another"
	}
	return ""
}

// parsed parses a URL that has already been checked. It never returns nil.
func parsed(raw string) *url.URL {
	u, err := url.Parse(raw)
	if err != nil {
		return new(url.URL)
	}
	return u
}

// matches reports whether nameOrURL is the name or the URL of s.
func (s Server) matches(nameOrURL string) bool {
	u, err := oauth.ParseResource(nameOrURL)
	if err != nil {
		return s.Name == nameOrURL
	}
	return oauth.CanonicalResource(u) == strings.TrimSuffix(s.Resource, "/")
}

func (s Server) clashesWith(other Server) bool {
	return s.matches(other.Name) || s.matches(other.Resource)
}

// AddServer registers a server that guards itself. It gets no token until VerifyServer succeeds.
// An empty name means its host.
func (s *Service) AddServer(ctx context.Context, rawURL, name string, opaque bool) (Server, error) {
	u, err := discover.ParseServer(rawURL)
	if err != nil {
		return Server{}, InputError{err}
	}
	if strings.ContainsAny(rawURL, "?*") {
		return Server{}, inputErrorf("the server's URL must have no query or wildcard")
	}
	stored := &store.Server{
		Name:      cmp.Or(name, nameFromHost(u.Host)),
		Resource:  discover.Target{URL: u}.Name(),
		Proof:     "usher-verification=" + oauth.NewSecret(),
		Opaque:    opaque,
		CreatedAt: time.Now().UTC(),
	}
	if err := config.CheckServerName(stored.Name); err != nil {
		return Server{}, hintedf("give one with --name", "%v", err)
	}
	servers, err := s.Servers(ctx)
	if err != nil {
		return Server{}, err
	}
	report := serverOf(stored, servers)
	for _, other := range servers {
		if report.clashesWith(other) {
			return Server{}, hintedf("another at the same host needs --name",
				"the server %s, at %s, has that URL or name already", other.Name, other.Resource)
		}
	}
	if err := s.Store.AddServer(ctx, stored); err != nil {
		return Server{}, explain(err, "server", stored.Name)
	}
	detail := "added"
	if report.Warning != "" {
		detail += "; " + report.Warning
	}
	s.Audit.Record(ctx, audit.Event{Type: audit.ServerChanged, Server: stored.Resource, Detail: detail})
	return report, nil
}

// nameFromHost makes a server's name of a host and its port, as "example.com-8443" of "example.com:8443".
func nameFromHost(host string) string {
	name := strings.NewReplacer(":", "-", "[", "", "]", "").Replace(host)
	return strings.Trim(name, "-")
}

// registered finds a registered server, and refuses one that is only in the settings.
func (s *Service) registered(ctx context.Context, nameOrURL string) (Server, error) {
	servers, err := s.Servers(ctx)
	if err != nil {
		return Server{}, err
	}
	// Search from the end, so that a registered server is found before a configured one of the same name or URL.
	for _, server := range slices.Backward(servers) {
		if !server.matches(nameOrURL) {
			continue
		}
		if server.Configured {
			const format = "the server %s is in the settings: it counts as verified, and is changed there"
			return Server{}, inputErrorf(format, server.Name)
		}
		return server, nil
	}
	return Server{}, explain(store.ErrNotFound, "server", nameOrURL)
}

// RemoveServer ends the issuing of tokens for a registered server.
func (s *Service) RemoveServer(ctx context.Context, nameOrURL string) error {
	server, err := s.registered(ctx, nameOrURL)
	if err != nil {
		return err
	}
	if err := s.Store.DeleteServer(ctx, server.Name); err != nil {
		return explain(err, "server", server.Name)
	}
	s.Audit.Record(ctx, audit.Event{Type: audit.ServerChanged, Server: server.Resource, Detail: "removed"})
	return nil
}
