package provider

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/oauth2"

	"github.com/usher-mcp/usher/internal/config"
)

// preset holds what sets one type of provider apart.
type preset struct {
	scopes []string
	hosts  []string // that may receive secrets, besides the issuer's
	again  string   // the prompt that comes closest to signing in again
}

var presets = map[string]preset{
	config.ProviderOIDC:      {scopes: []string{"openid", "profile", "email"}, again: "login"},
	config.ProviderGitLab:    {scopes: []string{"openid", "profile", "email"}, again: "login"},
	config.ProviderGitea:     {scopes: []string{"openid", "profile", "email", "groups"}},
	config.ProviderMicrosoft: {scopes: []string{"openid", "profile", "email", "offline_access"}, again: "login"},
	config.ProviderGitHub:    {scopes: []string{"read:org", "user:email"}, again: "select_account"},
	config.ProviderGoogle: {
		scopes: []string{"openid", "profile", "email"}, again: "select_account",
		hosts: []string{"oauth2.googleapis.com", "openidconnect.googleapis.com"},
	},
}

func (p *Provider) scopes(offered []string) []string {
	if p.config.Scopes != nil {
		return p.config.Scopes
	}
	scopes := slices.Clone(presets[p.config.Type].scopes)
	for _, scope := range []string{"groups", "offline_access"} {
		if p.is(config.ProviderOIDC) && slices.Contains(offered, scope) {
			scopes = append(scopes, scope)
		}
	}
	return scopes
}

// recentLogin is how old the provider's own sign-in may be after it was asked for a new one.
const recentLogin = 5 * time.Minute

// asksForLogin reports whether a demands a new sign-in of a provider that can be told so.
func (p *Provider) asksForLogin(a Attempt) bool {
	return a.Reauthenticate && presets[p.config.Type].again == "login"
}

func (p *Provider) authOptions(e *endpoints, a Attempt) []oauth2.AuthCodeOption {
	options := []oauth2.AuthCodeOption{oauth2.S256ChallengeOption(a.Verifier)}
	if !p.is(config.ProviderGitHub) {
		options = append(options, oauth2.SetAuthURLParam("nonce", a.Nonce))
	}
	var prompt []string
	if again := presets[p.config.Type].again; a.Reauthenticate && again != "" {
		prompt = append(prompt, again)
	}
	if p.asksForLogin(a) { // max_age obliges the provider to send auth_time (OpenID Connect Core 3.1.2.1)
		options = append(options, oauth2.SetAuthURLParam("max_age", strconv.Itoa(int(recentLogin.Seconds()))))
	}
	// Without consent Google sends a refresh token only the first time, and
	// OpenID Connect lets a provider ignore offline_access.
	if p.is(config.ProviderGoogle) {
		options, prompt = append(options, oauth2.AccessTypeOffline), append(prompt, "consent")
	} else if p.is(config.ProviderOIDC) && slices.Contains(e.oauth.Scopes, "offline_access") {
		prompt = append(prompt, "consent")
	}
	if prompt != nil {
		options = append(options, oauth2.SetAuthURLParam("prompt", strings.Join(prompt, " ")))
	}
	return options
}
