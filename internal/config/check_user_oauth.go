package config

import (
	"regexp"
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/discover"
	"github.com/usher-mcp/usher/internal/policy"
)

// clientCredential matches a client's id or secret (RFC 6749 appendix A), without spaces at its ends.
var clientCredential = regexp.MustCompile(`^[!-~]([ -~]*[!-~])?$`)

func (c *checker) checkUserOAuth(server string, s *Server) {
	key := server + ".user_auth.oauth"
	c.need(len(s.Command) == 0, key, "is only for a server with a backend; "+
		"give a command each user's own key, with `user_auth: {secret: {env: NAME}}`")
	isPlainHTTP := strings.HasPrefix(strings.ToLower(s.Backend), "http:")
	c.need(!isPlainHTTP || oauth.IsLoopback(hostOf(s.Backend)), key,
		"needs a backend that is https, or http on loopback, since users' tokens must not travel in the clear")
	c.need(!s.PreserveHost, server+".preserve_host", "would address users' tokens to Usher's host, "+
		"and not to the one for which user_auth gets them; remove it")
	for name := range s.Headers {
		c.need(plainHeader(name) != "authorization", server+".headers."+name,
			"takes each user's own token, because of user_auth; remove one")
	}

	o := &s.UserAuth.OAuth
	c.checkThirdPartyClient(key, o)
	c.checkThirdPartyScopes(key+".scopes", o)
	c.checkOverrides(key, o)
	for i, raw := range o.TrustHosts {
		host, err := discover.ParseHost(raw)
		c.need(err == nil, item(key+".trust_hosts", i), "%v", err)
		o.TrustHosts[i] = host
	}
	o.TrustHosts = policy.Union(nil, o.TrustHosts...)
}

func (c *checker) checkThirdPartyClient(key string, o *UserOAuth) {
	const form = "must be printable ASCII, not empty and without spaces at its ends; mend it, or remove it"
	hasID := c.sources.has(key + ".client_id")
	c.need(!hasID || clientCredential.MatchString(o.ClientID), key+".client_id", form)
	if c.sources.has(key + ".client_secret") {
		c.need(hasID, key, "has a secret but no client_id; add the id that came with it")
		c.need(clientCredential.MatchString(o.ClientSecret), key+".client_secret", form)
	}
}

// checkThirdPartyScopes splits an entry at its spaces, as OAuth does.
func (c *checker) checkThirdPartyScopes(key string, o *UserOAuth) {
	if !c.sources.has(key) {
		return
	}
	c.need(len(o.Scopes) > 0, key, "must list a scope; remove it to ask for those that the server names, "+
		"or ask for none with `authorize_params: {scope: \"\"}`")
	_, removesScope := o.AuthorizeParams["scope"]
	c.need(!removesScope || o.AuthorizeParams["scope"] != "", key,
		"has no effect, since authorize_params removes the parameter scope; remove one")
	isMalformed := func(scope string) bool { return !policy.IsScopeToken(scope) || strings.Contains(scope, ",") }
	var all []string
	for i, entry := range o.Scopes {
		scopes := strings.Fields(entry)
		c.need(len(scopes) > 0 && !slices.ContainsFunc(scopes, isMalformed), item(key, i),
			"%q is not a scope; write a list such as [read, write]", entry)
		all = policy.Union(all, scopes...)
	}
	o.Scopes = all
}

// checkOverrides checks each by itself, so that each fault is found and has its line.
func (c *checker) checkOverrides(key string, o *UserOAuth) {
	check := func(key string, overrides discover.Overrides) {
		err := overrides.CheckWith(&discover.SettingNames)
		c.need(err == nil, key, "%v", err)
	}
	check(key+".resource", discover.Overrides{Resource: o.Resource, NoResource: o.NoResource})
	c.need(o.Resource != "" || !c.sources.has(key+".resource"), key+".resource",
		"is empty; give a URI, or send none with `no_resource: true`")
	for name, value := range o.AuthorizeParams {
		check(key+".authorize_params."+name, discover.Overrides{AuthorizeParams: map[string]string{name: value}})
	}
	if !c.sources.has(key + ".issuer") {
		return
	}
	if u := c.parseHTTPURL(key+".issuer", o.Issuer, "https://login.example.com/tenant/v2.0"); u != nil {
		c.secureIfSet(key+".issuer", o.Issuer)
		c.need(u.RawQuery == "", key+".issuer", "must have no query")
	}
}
