package config

import "time"

// UserAuth says that a server is reached with each user's own account there. It has either OAuth or Secret.
type UserAuth struct {
	OAuth  UserOAuth  `yaml:"oauth"`
	Secret UserSecret `yaml:"secret"`

	// IdentityHeaders sends the headers that say who is calling, which such a backend does not get otherwise.
	IdentityHeaders bool `yaml:"identity_headers"`

	Kind UserAuthKind `yaml:"-"`
}

// UserAuthKind says which section of a UserAuth is set.
type UserAuthKind string

// The kinds of UserAuth.
const (
	NoUserAuth     UserAuthKind = ""
	UserAuthOAuth  UserAuthKind = "oauth"
	UserAuthSecret UserAuthKind = "secret"
)

// IsSet reports whether the server needs a linked account.
func (u UserAuth) IsSet() bool { return u.Kind != NoUserAuth }

// String returns the kind, which is the section's own line in Settings.
func (u UserAuth) String() string { return string(u.Kind) }

// UserOAuth says how Usher acts as the client of a third party. All of it is optional.
type UserOAuth struct {
	ClientID     string   `yaml:"client_id"`
	ClientSecret string   `yaml:"client_secret" config:"secret"`
	Scopes       []string `yaml:"scopes"`
	TrustHosts   []string `yaml:"trust_hosts"`

	// These are the overrides that Usher's own client has as flags.
	Issuer          string            `yaml:"issuer"`
	Resource        string            `yaml:"resource"`
	NoResource      bool              `yaml:"no_resource"`
	AssumePKCE      bool              `yaml:"assume_pkce"`
	AuthorizeParams map[string]string `yaml:"authorize_params"`
}

// UserSecret says where each user's own key goes: into Header for a backend, or into Env for a command.
type UserSecret struct {
	Label  string `yaml:"label"` // what the page calls the key
	Header string `yaml:"header"`
	Prefix string `yaml:"prefix"` // stands before the key
	Env    string `yaml:"env"`
}

// PersonalTokens governs the tokens that users make for programs that can send only a fixed header.
type PersonalTokens struct {
	Who    []string      `yaml:"who"` // selectors; nil leaves it to the settings of registration
	MaxTTL time.Duration `yaml:"max_ttl"`
}
