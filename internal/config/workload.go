package config

import (
	"maps"
	"slices"
	"strings"
	"unicode"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/policy"
)

// Workload maps the JWTs that a platform gives its jobs to a client.
type Workload struct {
	Issuer   string            `yaml:"issuer"`
	JWKSURI  string            `yaml:"jwks_uri"` // empty: from the issuer's metadata
	Audience string            `yaml:"audience"` // empty: Usher's URL
	Claims   map[string]string `yaml:"claims"`   // a pattern for each; all must match
	Client   string            `yaml:"client"`
}

// sharedClaims say nothing about who a JWT is for: on a public platform anybody can have them.
var sharedClaims = []string{"iss", "aud", "exp", "iat", "nbf", "jti"}

func (k *checker) workloads() {
	for _, name := range slices.Sorted(maps.Keys(k.Workloads)) {
		key, w := "workloads."+name, k.Workloads[name]
		k.need(providerName.MatchString(name), key, "a workload's name has up to 64 ASCII letters, digits and _ -, and starts with a letter or digit")
		k.need(w.Issuer != "", key, "needs the issuer of the platform's JWTs")
		if w.JWKSURI == "" {
			k.need(oauth.IsSecure(w.Issuer), key+".issuer", "must be an https URL, or http on loopback, unless jwks_uri says where the keys are")
		} else {
			k.need(oauth.IsSecure(w.JWKSURI), key+".jwks_uri", "must be an https URL, or http on loopback")
		}
		narrows := false
		for claim, pattern := range w.Claims {
			k.need(pattern != "", key+".claims."+claim, "is empty; give a value or a pattern")
			k.need(!policy.IsExclusion(pattern), key+".claims."+claim, cannotExclude)
			narrows = narrows || !slices.Contains(sharedClaims, claim) && strings.ContainsFunc(pattern, func(r rune) bool { return unicode.IsLetter(r) || unicode.IsDigit(r) })
		}
		k.need(narrows, key, `would admit every job of that issuer; name yours under claims, as in {sub: "repo:example/app:*"}`)
		k.need(w.Client != "", key, "needs a client; make one with `usher client add NAME --public --grant jwt_bearer --resource URL`")
	}
}
