package config

import (
	"cmp"
	"maps"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/policy"
)

// Server is one MCP server. It has a Backend, a Command, a Merge or a Resource.
type Server struct {
	Path    string `yaml:"path"`
	Default bool   `yaml:"default"`
	Issuer  string `yaml:"issuer"` // whose tokens it takes; empty means Usher's

	Backend      string            `yaml:"backend"`
	Headers      map[string]string `yaml:"headers" config:"secret"`
	PreserveHost bool              `yaml:"preserve_host"`
	ForwardToken string            `yaml:"forward_token"` // a provider's name
	PassHeaders  []string          `yaml:"pass_headers"`  // of the client's request
	PassQuery    []string          `yaml:"pass_query"`    // likewise
	UseProxy     bool              `yaml:"use_proxy"`     // the one that the environment names

	Command      []string          `yaml:"command" config:"secret"`
	Env          map[string]string `yaml:"env" config:"secret"`
	Cwd          string            `yaml:"cwd"`
	MaxProcesses int               `yaml:"max_processes"`
	IdleTimeout  time.Duration     `yaml:"idle_timeout"`
	Sandbox      Sandbox           `yaml:"sandbox"`

	// ClientRoots says whether the server may learn a client's roots. The default is false for a Command.
	ClientRoots bool `yaml:"client_roots"`

	UserAuth UserAuth `yaml:"user_auth"`

	Merge  Merge             `yaml:"merge"`
	Rename map[string]string `yaml:"rename"` // from a merged tool's PREFIX_NAME to the name that it gets instead

	Resource string        `yaml:"resource"` // the URL of a server that guards itself
	Tools    []policy.Tool `yaml:"tools"`

	Allow             []policy.Rule       `yaml:"allow"`
	Scopes            map[string][]string `yaml:"scopes"`
	DefaultScopes     []string            `yaml:"default_scopes"`
	HideUnscopedTools bool                `yaml:"hide_unscoped_tools"`
	Metadata          Metadata            `yaml:"metadata"`
	TokenFormat       string              `yaml:"token_format"` // empty means tokens.format
	RequireDPoP       bool                `yaml:"require_dpop"`
	ConsentExempt     []string            `yaml:"consent_exempt"`
	ExchangeFrom      []policy.Exchange   `yaml:"exchange_from"`

	Approve        []policy.Approval `yaml:"approve"`
	Limits         []policy.Limit    `yaml:"limits"`
	ToolChanges    string            `yaml:"tool_changes"`
	AuditArguments []string          `yaml:"audit_arguments"` // dotted paths

	Demo bool `yaml:"-"` // the built-in sample server, in place of Backend

	BackendAsWritten string  `yaml:"-"` // with its ${NAME}, if it has any; show this in place of Backend
	Secrets          Secrets `yaml:"-"` // those of its settings
}

// Metadata is what an operator adds to a server's resource metadata.
type Metadata struct {
	HideTools             bool   `yaml:"hide_tools"`
	JWKSURI               string `yaml:"jwks_uri"`
	IntrospectionEndpoint string `yaml:"introspection_endpoint"`
	SecurityContact       string `yaml:"security_contact"`
	DomainVerificationURI string `yaml:"domain_verification_uri"`
	ThreatModelURI        string `yaml:"threat_model_uri"`
}

// SameBackend reports whether s and other reach their server in the same way.
// A merge is given its members with each request, so they may differ.
func (s Server) SameBackend(other Server) bool {
	return s.Demo == other.Demo && s.IsMerge() == other.IsMerge() &&
		s.Issuer == other.Issuer && s.ClientRoots == other.ClientRoots &&
		s.Backend == other.Backend && maps.Equal(s.Headers, other.Headers) && s.PreserveHost == other.PreserveHost &&
		slices.Equal(s.Command, other.Command) && maps.Equal(s.Env, other.Env) && s.Sandbox.equal(other.Sandbox) &&
		slices.Equal(s.PassHeaders, other.PassHeaders) && slices.Equal(s.PassQuery, other.PassQuery) &&
		reflect.DeepEqual(s.UserAuth, other.UserAuth) && s.UseProxy == other.UseProxy && s.Cwd == other.Cwd &&
		s.MaxProcesses == other.MaxProcesses && s.IdleTimeout == other.IdleTimeout
}

// ServerNames returns the servers' names, sorted.
func (c *Config) ServerNames() []string { return slices.Sorted(maps.Keys(c.Servers)) }

// Resource returns s's canonical URL: the audience of its tokens.
func (c *Config) Resource(s Server) string { return cmp.Or(s.Resource, c.URL+s.Path) }

// Policy returns the rules and scopes of the server with this name.
func (c *Config) Policy(name string) *policy.Server { return c.PolicyOf(name, c.Servers[name]) }

// PolicyOf is Policy for a server that need not be in the file.
func (c *Config) PolicyOf(name string, s Server) *policy.Server {
	if s.IsMerge() {
		return c.ownPolicy(name, s).WithMembers(c.membersOf(s))
	}
	return c.ownPolicy(name, s)
}

// membersOf returns the policies of a merge's members.
func (c *Config) membersOf(merge Server) (members []*policy.Member) {
	for _, m := range merge.Merge {
		renamed := map[string]string{}
		for from, to := range merge.Rename {
			if own, ok := m.ownName(from); ok {
				renamed[own] = to
			}
		}
		rules := c.ownPolicy(m.Server, c.Servers[m.Server])
		members = append(members, &policy.Member{Prefix: m.Prefix, Server: rules, Renamed: renamed})
	}
	return members
}

// ownPolicy is PolicyOf without a merge's members.
func (c *Config) ownPolicy(name string, s Server) *policy.Server {
	return &policy.Server{
		Name:                   name,
		Resource:               c.Resource(s),
		Default:                s.Default,
		DefaultScopes:          s.DefaultScopes,
		Rules:                  s.Allow,
		NamedScopes:            s.Scopes,
		Catalog:                policy.NewCatalog(s.Tools),
		ForwardTokenProvider:   s.ForwardToken,
		NeedsLink:              s.UserAuth.IsSet(),
		RequireDPoP:            s.RequireDPoP,
		SelfGuarded:            s.Resource != "",
		ClosedToSelfRegistered: !c.isOpenToSelfRegistered(name, s),
		Opaque:                 cmp.Or(s.TokenFormat, c.Tokens.Format) == oauth.FormatOpaque,
		ConsentExempt:          s.ConsentExempt,
		Exchanges:              s.ExchangeFrom,
		Approvals:              s.Approve,
		Limits:                 s.Limits,
		ToolChanges:            s.ToolChanges,
	}
}

// isOpenToSelfRegistered reports whether registration.resources is absent, or lists the server by name or by URL.
func (c *Config) isOpenToSelfRegistered(name string, s Server) bool {
	open := c.Registration.Resources
	resource := strings.TrimSuffix(c.Resource(s), "/")
	return open == nil || slices.Contains(open, name) || slices.Contains(open, resource)
}
