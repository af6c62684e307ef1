package config

import (
	"cmp"
	"reflect"
	"strings"
	"time"
)

// Provider types.
const (
	ProviderOIDC      = "oidc"
	ProviderGoogle    = "google"
	ProviderGitHub    = "github"
	ProviderGitLab    = "gitlab"
	ProviderGitea     = "gitea"
	ProviderMicrosoft = "microsoft"
)

// Provider is an identity provider at which users sign in.
// docs/providers.md describes each setting.
type Provider struct {
	Type         string   `yaml:"type"`
	Issuer       string   `yaml:"issuer"`
	ClientID     string   `yaml:"client_id"`
	ClientSecret string   `yaml:"client_secret" config:"secret"`
	Allow        []string `yaml:"allow"`
	Label        string   `yaml:"label"` // the provider's name on its button
	TrustHosts   []string `yaml:"trust_hosts"`
	Scopes       []string `yaml:"scopes"` // nil: chosen by type and by what the provider offers

	Claims              ProviderClaims `yaml:"claims"`
	AssumeEmailVerified bool           `yaml:"assume_email_verified"`
	Tenants             []string       `yaml:"tenants"`
	GroupPrefix         string         `yaml:"group_prefix"`
	IdentityAssertions  bool           `yaml:"identity_assertions"` // its ID-JAGs are accepted as grants

	MaxUnconfirmed    time.Duration `yaml:"max_unconfirmed"` // zero: no limit
	MaxUnconfirmedSet bool          `yaml:"-"`               // the operator chose it

	StrictHostPin     bool `yaml:"-"` // network.strict_host_pin
	SelectedByAddress bool `yaml:"-"` // some rule for its users says email: or domain:
}

// ProviderClaims names the claims that describe a user.
type ProviderClaims struct {
	Name   string `yaml:"name"`
	Email  string `yaml:"email"`
	Groups string `yaml:"groups"`
}

var providerPresets = map[string]struct{ label, issuer string }{
	ProviderGoogle:    {"Google", "https://accounts.google.com"},
	ProviderGitHub:    {"GitHub", "https://github.com"},
	ProviderGitLab:    {"GitLab", "https://gitlab.com"},
	ProviderGitea:     {"Gitea", ""},
	ProviderMicrosoft: {"Microsoft", ""},
}

// WithDefaults returns p with what follows from its type filled in.
func (p Provider) WithDefaults() Provider {
	p.Type = cmp.Or(p.Type, ProviderOIDC)
	preset := providerPresets[p.Type]
	p.Label = cmp.Or(p.Label, preset.label)
	p.Issuer = cmp.Or(p.Issuer, preset.issuer)
	if p.Type == ProviderMicrosoft && p.Issuer == "" {
		tenant := "common"
		if len(p.Tenants) == 1 {
			tenant = strings.ToLower(p.Tenants[0])
		}
		p.Issuer = "https://login.microsoftonline.com/" + tenant + "/v2.0"
	}
	if p.Type != ProviderOIDC {
		p.Issuer = strings.TrimSuffix(p.Issuer, "/")
	}
	p.Claims.Name = cmp.Or(p.Claims.Name, "preferred_username")
	p.Claims.Email = cmp.Or(p.Claims.Email, "email")
	p.Claims.Groups = cmp.Or(p.Claims.Groups, "groups")
	return p
}

// SameConnection reports whether p and other reach their provider, and read its answers, in the same way.
// They may differ in whom they admit, for how long, and in their label.
func (p Provider) SameConnection(other Provider) bool {
	p.Allow = other.Allow
	p.Label = other.Label
	p.IdentityAssertions = other.IdentityAssertions
	p.MaxUnconfirmed = other.MaxUnconfirmed
	p.MaxUnconfirmedSet = other.MaxUnconfirmedSet
	p.SelectedByAddress = other.SelectedByAddress
	return reflect.DeepEqual(p, other)
}
