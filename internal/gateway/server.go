package gateway

import (
	"cmp"
	"log/slog"
	"time"

	"golang.org/x/time/rate"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/resource"
	"github.com/usher-mcp/usher/internal/resource/verifier"
	"github.com/usher-mcp/usher/internal/support/limit"
)

// logInterval spaces the log lines that callers can provoke.
const logInterval = 10 * time.Second

// server is one MCP server behind the gateway, under one configuration.
type server struct {
	*Gateway
	name     string
	resource string // its URL
	config   config.Server
	maxOpen  int // requests of one account; 0 for its share of the connections
	maxBody  resource.BodyLimit
	log      *slog.Logger // hides this server's secrets

	protected   *resource.Protected
	otherIssuer *verifier.Verifier // nil if its tokens are Usher's
	backend     *managedBackend
	identities  *identities
	handles     *handles
	limits      []toolLimit
	dropped     limit.Notes // about the headers and parameters that it does not get

	users   *userCatalogs // nil without user_auth
	linking linkingHealth

	members  []*member // nil unless it is a merge, which has no identities
	isMember bool      // of any merge

	logOutage, logUnrecordedTask, logForeignHandle, logTooLarge rate.Sometimes
}

// newServer starts nothing. before is the server that it replaces, or nil.
func newServer(g *Gateway, cfg *config.Config, rules *policy.Server, before *server) (_ *server, err error) {
	c := cfg.Servers[rules.Name]
	if before != nil && before.isMerge() != c.IsMerge() {
		before = nil // the two have nothing in common but their URL
	}
	s := &server{
		Gateway:           g,
		name:              rules.Name,
		resource:          rules.Resource,
		config:            c,
		maxOpen:           cfg.Gateway.MaxOpenRequests,
		maxBody:           bodyLimitOf(cfg),
		log:               c.Secrets.HideIn(g.Log),
		handles:           newHandles(g.SessionKey, handleScopeOf(rules)),
		limits:            newToolLimits(rules.Limits, before),
		logOutage:         rate.Sometimes{Interval: logInterval},
		logUnrecordedTask: rate.Sometimes{Interval: logInterval},
		logTooLarge:       rate.Sometimes{Interval: logInterval},
		logForeignHandle:  rate.Sometimes{Interval: logInterval},
	}
	if err := s.attachBackend(before); err != nil {
		return nil, err
	}
	if !s.isMerge() {
		rules.Catalog = s.backend.tools.watcher.Catalog()
	}
	if rules.NeedsLink {
		s.attachUserCatalogs(rules, before)
	}

	if c.Issuer != "" {
		s.otherIssuer = verifier.New(verifier.Config{
			Issuer:   c.Issuer,
			Resource: s.resource,
			JWKSURL:  c.Metadata.JWKSURI,
			Client:   g.Outbound.Client(c.Issuer, cmp.Or(c.Metadata.JWKSURI, c.Issuer)),
		})
	}
	s.protected, err = resource.New(resource.Config{
		Server:          rules,
		Issuer:          cmp.Or(c.Issuer, g.Issuer),
		BasePath:        cfg.BasePath(),
		Metadata:        metadataOf(c, rules),
		PrivateTools:    c.Metadata.HideTools,
		PublicMembers:   publicMembersOf(cfg, c),
		HideUnscoped:    c.HideUnscopedTools,
		ExplicitDenials: cfg.Gateway.ExplicitDenials,
		Origins:         resource.OriginRule{CORS: g.CORS, Own: cfg.Origin()},
		Proofs:          g.Proofs,
		SeenProofs:      &g.seenProofs,
	})
	return s, err
}

// handleScopeOf returns what a server's handles are bound to. It changes when user_auth is added or removed, so that a
// session or a task that was begun with the operator's credential never goes on with a user's, nor the reverse.
func handleScopeOf(rules *policy.Server) string {
	if rules.NeedsLink {
		return rules.Resource + " with user_auth"
	}
	return rules.Resource
}

// attachBackend takes over the backend of before if its settings are the same, and otherwise opens one.
func (s *server) attachBackend(before *server) error {
	if s.isMerge() {
		return s.attachMergeBackend(before)
	}
	if before != nil && before.config.SameBackend(s.config) {
		s.backend = before.backend
		s.identities = newIdentities(s.Signer, s.Issuer, s.resource, s.backend.info.Address)
		return nil
	}
	log := s.log.With("server", s.name)
	opened, err := s.openBackend(before, log)
	if err != nil {
		return err
	}
	info := opened.Info()
	s.identities = newIdentities(s.Signer, s.Issuer, s.resource, info.Address)
	source := toolSource{backend: opened, identities: s.identities, offersRoots: s.config.ClientRoots}
	s.backend = &managedBackend{Backend: opened, info: info, tools: newLister(source, s.watcherAfter(before), log)}
	return nil
}

// metadataOf returns the optional members of a server's resource metadata.
func metadataOf(c config.Server, rules *policy.Server) oauth.ResourceMetadata {
	m := oauth.ResourceMetadata{
		ValidationMethods:     []string{"jwt"},
		TokenFormats:          []string{oauth.FormatJWT},
		JWKSURI:               c.Metadata.JWKSURI,
		IntrospectionEndpoint: c.Metadata.IntrospectionEndpoint,
		SecurityContact:       c.Metadata.SecurityContact,
		DomainVerificationURI: c.Metadata.DomainVerificationURI,
		ThreatModelURI:        c.Metadata.ThreatModelURI,
	}
	if rules.Opaque && c.Issuer == "" {
		m.ValidationMethods = []string{"introspection"}
		m.TokenFormats = []string{oauth.FormatOpaque}
	}
	return m
}

// current returns the server that has s's resource now, or nil. After a reload that is not s.
// A merge and a server of another kind do not stand for each other.
func (s *server) current() *server {
	current := s.table.Load().servers[s.resource]
	if current == nil || current.isMerge() != s.isMerge() {
		return nil
	}
	return current
}
