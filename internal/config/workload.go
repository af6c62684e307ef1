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

func (c *checker) checkWorkloads() {
	for _, name := range slices.Sorted(maps.Keys(c.Workloads)) {
		key := "workloads." + name
		w := c.Workloads[name]
		c.need(providerName.MatchString(name), key,
			"a workload's name has up to 64 ASCII letters, digits and _ -, and starts with a letter or digit")
		c.need(w.Issuer != "", key, "needs the issuer of the platform's JWTs")
		if w.JWKSURI == "" {
			c.need(oauth.IsSecure(w.Issuer), key+".issuer", mustBeSecureURL+", unless jwks_uri says where the keys are")
		} else {
			c.need(oauth.IsSecure(w.JWKSURI), key+".jwks_uri", mustBeSecureURL)
		}
		c.checkWorkloadClaims(key, w.Claims)
		c.need(w.Client != "", key,
			"needs a client; make one with `usher client add NAME --public --grant jwt_bearer --resource URL`")
	}
}

// checkWorkloadClaims needs at least one claim that tells some of the issuer's jobs from the others.
func (c *checker) checkWorkloadClaims(key string, claims map[string]string) {
	isAlphanumeric := func(r rune) bool { return unicode.IsLetter(r) || unicode.IsDigit(r) }
	narrows := false
	for claim, pattern := range claims {
		c.need(pattern != "", key+".claims."+claim, "is empty; give a value or a pattern")
		c.need(!policy.IsExclusion(pattern), key+".claims."+claim, cannotExclude)
		if !slices.Contains(sharedClaims, claim) && strings.ContainsFunc(pattern, isAlphanumeric) {
			narrows = true
		}
	}
	c.need(narrows, key,
		`would admit every job of that issuer; name yours under claims, as in {sub: "repo:example/app:*"}`)
}
