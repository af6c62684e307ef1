// Package config reads and checks Usher's settings. Call Load.
//
// To add a setting, give it a field with a yaml tag, a value in defaults, a
// line in its section's check (check.go lists them) and a row in docs/configuration.md.
// The tag makes it a key of the file and a USHER_* variable. `config:"secret"` adds
// a USHER_*_FILE variable, which names a file to read, and keeps the value out of reports.
//
// The order of the fields is the order in which reports and errors list the settings.
package config

import (
	"net/netip"
	"time"

	"github.com/usher-mcp/usher/internal/oauth"
)

// Config is every setting, with the defaults of its profile filled in.
// docs/configuration.md describes each.
type Config struct {
	URL      string `yaml:"url"` // the issuer: a canonical origin and perhaps a path, with no final slash
	Listen   string `yaml:"listen"`
	Data     string `yaml:"data"`
	Database string `yaml:"database" config:"secret"` // empty: SQLite in Data
	Profile  string `yaml:"profile"`

	Servers        map[string]Server   `yaml:"servers"`
	Providers      map[string]Provider `yaml:"providers"`
	LocalSignIn    bool                `yaml:"local_sign_in"`
	SecondFactor   string              `yaml:"second_factor"`
	ClientMetadata ClientMetadata      `yaml:"client_metadata"`
	Gateway        Gateway             `yaml:"gateway"`
	Authorize      Authorize           `yaml:"authorize"`
	Registration   Registration        `yaml:"registration"`
	Tokens         Tokens              `yaml:"tokens"`
	PersonalTokens PersonalTokens      `yaml:"personal_tokens"`
	CORS           CORS                `yaml:"cors"`
	Network        Network             `yaml:"network"`
	TLS            TLS                 `yaml:"tls"`
	RateLimits     RateLimits          `yaml:"rate_limits"`
	Workloads      map[string]Workload `yaml:"workloads"`
	Admins         []string            `yaml:"admins"` // selectors, besides the users who are marked as admins
	Audit          Audit               `yaml:"audit"`
	Metrics        Metrics             `yaml:"metrics"`
	Keys           Keys                `yaml:"keys"`

	MasterKey     []byte `yaml:"-"` // USHER_MASTER_KEY: 32 bytes, or nil
	AdminPassword string `yaml:"-"` // USHER_ADMIN_PASSWORD

	File       string               `yaml:"-"` // the file that was read, if any
	sources    sources              // where each key was set
	references []string             // the NAME of each ${NAME} in the file
	expansions map[string]expansion // by key, the values that have a ${NAME} and may hold a secret
	layout
	unresolved Faults // what LoadFor has let pass
}

// Gateway holds what all servers behind the gateway share.
type Gateway struct {
	ExplicitDenials bool `yaml:"explicit_denials"`
	MaxOpenRequests int  `yaml:"max_open_requests"` // for each account; 0 leaves it to the limit on descriptors
	MaxRequestSize  Size `yaml:"max_request_size"`

	ApprovalWebhook string `yaml:"approval_webhook" config:"secret"` // is told of each call that waits
}

// Authorize says how strictly an authorization request is read.
type Authorize struct {
	RequireState        bool `yaml:"require_state"`
	RequireResource     bool `yaml:"require_resource"`
	ExactResource       bool `yaml:"exact_resource"`
	RefuseUnknownScopes bool `yaml:"refuse_unknown_scopes"`
	SendIss             bool `yaml:"send_iss"`
}

// Registration modes.
const (
	RegistrationOpen  = "open"
	RegistrationToken = "token"
	RegistrationOff   = "off"
)

// Registration governs self-registration, and the redirect URIs of every client.
type Registration struct {
	Mode         string        `yaml:"mode"`
	Token        string        `yaml:"token" config:"secret"`
	AppSchemes   bool          `yaml:"app_schemes"`
	InsecureHTTP bool          `yaml:"insecure_http"`
	LoopbackOnly bool          `yaml:"loopback_only"` // binds only the clients that the operator did not add
	UnusedTTL    time.Duration `yaml:"unused_ttl"`
	MaxUnused    int           `yaml:"max_unused"`

	// Resources are the servers that self-registered clients may ask for, by name or URL. Nil means all.
	Resources []string `yaml:"resources"`
}

// RedirectRules says which redirect URIs a client may have.
func (c *Config) RedirectRules() oauth.RedirectRules {
	return oauth.RedirectRules{AppSchemes: c.Registration.AppSchemes, InsecureHTTP: c.Registration.InsecureHTTP}
}

// ClientMetadata governs clients whose id is the URL of a metadata document.
type ClientMetadata struct {
	Enabled      bool     `yaml:"enabled"`
	AllowDomains []string `yaml:"allow_domains"`
	DenyDomains  []string `yaml:"deny_domains"`
}

// Tokens holds the format and the lifetimes of tokens.
type Tokens struct {
	CodeTTL        time.Duration `yaml:"code_ttl"`
	DeviceTTL      time.Duration `yaml:"device_ttl"`
	AccessTTL      time.Duration `yaml:"access_ttl"`
	Refresh        bool          `yaml:"refresh"`
	RefreshIdleTTL time.Duration `yaml:"refresh_idle_ttl"`
	RefreshMaxTTL  time.Duration `yaml:"refresh_max_ttl"`
	RefreshGrace   time.Duration `yaml:"refresh_grace"`
	Format         string        `yaml:"format"`
	Algorithm      string        `yaml:"algorithm"`
	DPoPNonce      bool          `yaml:"dpop_nonce"`
}

// CORS says which web pages may call Usher.
type CORS struct {
	Origins []string `yaml:"origins"` // canonical origins, or "*"
}

// Network describes what lies around Usher.
type Network struct {
	AllowPrivate   []string `yaml:"allow_private"` // hosts, addresses or CIDRs that fetches may reach
	CAFile         string   `yaml:"ca_file"`
	TrustedProxies []string `yaml:"trusted_proxies"` // addresses or CIDRs
	StrictHostPin  bool     `yaml:"strict_host_pin"`

	Proxies []netip.Prefix `yaml:"-"` // TrustedProxies, parsed
}

// Audit governs the stored audit log.
type Audit struct {
	Retention time.Duration `yaml:"retention"`
}

// Metrics governs /metrics, which is closed without a token.
type Metrics struct {
	Token string `yaml:"token" config:"secret"`
}

// Keys governs the rotation of signing keys.
type Keys struct {
	RotateEvery time.Duration `yaml:"rotate_every"` // zero: only by hand
	PublishFor  time.Duration `yaml:"publish_for"`  // before a new key signs
}

// TLS makes Usher serve https itself.
type TLS struct {
	CertFile           string `yaml:"cert_file"`
	KeyFile            string `yaml:"key_file"`
	ClientCertificates bool   `yaml:"client_certificates"`

	ACME          bool   `yaml:"acme"`
	ACMEDirectory string `yaml:"acme_directory"`
	ACMEEmail     string `yaml:"acme_email"`
	ACMEHTTPPort  int    `yaml:"acme_http_port"` // zero: none
}

// On reports whether the listener speaks TLS.
func (t TLS) On() bool { return t.CertFile != "" || t.ACME }

// Limit is a token bucket.
type Limit struct {
	Rate  float64 `yaml:"rate"` // tokens added each second
	Burst int     `yaml:"burst"`
}

// RateLimits holds one Limit for each kind of request.
type RateLimits struct {
	Enabled  bool  `yaml:"enabled"`
	Public   Limit `yaml:"public"`   // discovery and pages, per address
	Register Limit `yaml:"register"` // per address
	Token    Limit `yaml:"token"`    // tokens issued, per account
	MCP      Limit `yaml:"mcp"`      // requests with a valid token, per account
	Failures Limit `yaml:"failures"` // refused tokens and secrets, per address and client
	SignIn   Limit `yaml:"sign_in"`  // wrong passwords, per account and address
}
