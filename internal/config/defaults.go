package config

import (
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/oauth"
)

const (
	profileCompatible = "compatible"
	profileStrict     = "strict"
)

// defaults returns the settings that a profile gives before anything is read.
func defaults(profile string) *Config {
	strict := strings.EqualFold(profile, profileStrict)
	c := &Config{
		Listen:         "127.0.0.1:8080",
		Data:           "./usher-data",
		Profile:        profileCompatible,
		Servers:        map[string]Server{},
		LocalSignIn:    true,
		SecondFactor:   SecondFactorOptional,
		ClientMetadata: ClientMetadata{Enabled: true},
		Gateway:        Gateway{ExplicitDenials: strict, MaxRequestSize: 16 * mebibyte},
		Authorize: Authorize{
			RequireState:        strict,
			RequireResource:     strict,
			ExactResource:       strict,
			RefuseUnknownScopes: strict,
			SendIss:             true,
		},
		Registration: Registration{
			Mode:       RegistrationOpen,
			AppSchemes: !strict,
			UnusedTTL:  day,
			MaxUnused:  10_000,
		},
		Tokens: Tokens{
			CodeTTL:        5 * time.Minute,
			DeviceTTL:      15 * time.Minute,
			AccessTTL:      time.Hour,
			Refresh:        true,
			RefreshIdleTTL: 30 * day,
			RefreshMaxTTL:  90 * day,
			RefreshGrace:   5 * time.Minute,
			Format:         oauth.FormatJWT,
			Algorithm:      "ES256",
			DPoPNonce:      true,
		},
		PersonalTokens: PersonalTokens{MaxTTL: 90 * day},

		CORS:    CORS{Origins: []string{"*"}},
		Network: Network{StrictHostPin: strict},
		TLS:     TLS{ACMEDirectory: letsEncrypt, ACMEHTTPPort: 80},
		RateLimits: RateLimits{
			Enabled:  true,
			Public:   Limit{Rate: 100, Burst: 1000},
			Register: Limit{Rate: 20, Burst: 1000},
			Token:    Limit{Rate: 100, Burst: 1000},
			MCP:      Limit{Rate: 1000, Burst: 5000},
			Failures: Limit{Rate: 1, Burst: 100},
			SignIn:   Limit{Rate: 1.0 / 60, Burst: 10},
		},
		Audit:   Audit{Retention: 90 * day},
		Keys:    Keys{RotateEvery: 90 * day, PublishFor: time.Hour},
		sources: sources{},
	}
	if strict {
		c.Registration.Mode = RegistrationOff // until there is a registration token
		c.Tokens.RefreshGrace = 0
	}
	return c
}
