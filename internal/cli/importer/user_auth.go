package importer

import (
	"cmp"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/oauth"
)

// userOAuth is a server's user_auth.oauth.
type userOAuth struct {
	texts                  []pair[template] // such as client_id, by their keys
	scopes, trustHosts     []template
	noResource, assumePKCE bool
	authorizeParams        []pair[template]
}

// templates points at each value of o that came from the client's file.
func (o *userOAuth) templates() (all []*template) {
	for _, pairs := range [][]pair[template]{o.texts, o.authorizeParams} {
		for i := range pairs {
			all = append(all, &pairs[i].value)
		}
	}
	for _, list := range [][]template{o.scopes, o.trustHosts} {
		for i := range list {
			all = append(all, &list[i])
		}
	}
	return all
}

func (o *userOAuth) isEmpty() bool { return len(o.templates()) == 0 && !o.noResource && !o.assumePKCE }

// convertSignIn gives a backend user_auth if the entry shows that it can work, and mentions it if it may be needed.
func (c *conversion) convertSignIn(in signIn) {
	const setting = "`user_auth: {oauth: {}}`"
	s := c.server
	hasKey := s.backend.hasVariable() ||
		slices.ContainsFunc(s.headers, func(header pair[template]) bool { return header.value.hasVariable() })
	u, err := url.Parse(c.vars.fill(s.backend, func(v *variable) string { return cmp.Or(v.current(), v.standIn) }))
	isLocal := err == nil && oauth.IsLoopback(u.Hostname())
	switch {
	case !in.usesOAuth && (hasKey || isLocal):
	case !in.usesOAuth:
		c.note("It has no key. If it wants each user's own OAuth sign-in, as many hosted servers do, add %s.", setting)
	case in.isMachine:
		c.note("It signs in as a machine, which Usher does not do at a backend. "+
			"Give it a key under headers, or add %s for each user's own account.", setting)
	case s.header("Authorization") != "":
		c.note("It has both OAuth and an Authorization header, and only the header is carried over. "+
			"For each user's own account, replace that with %s.", setting)
	case err == nil && u.Scheme == "http" && !isLocal:
		c.note("Its OAuth is not carried over, because users' tokens would travel in the clear. "+
			"Give it an https URL, and add %s.", setting)
	default:
		c.note("It uses OAuth, so each user links their own account there.")
		s.oauth = c.convertOAuth(in)
	}
}

func (c *conversion) convertOAuth(in signIn) *userOAuth {
	o := &userOAuth{noResource: in.noResource, assumePKCE: in.assumePKCE}
	if in.clientID != "" {
		o.texts = set(o.texts, "client_id", c.oauthValue("client_id", in.clientID))
		c.note("Its client_id was registered for another program. " +
			"Add Usher's redirect URI to that registration: the server's admin page shows it.")
	}
	switch {
	case in.clientSecret == "":
	case in.clientID == "":
		c.note("Its client secret is not carried over, because it has no client id.")
	default:
		p := place{name: "client_secret", label: "the client secret"}
		secret := c.expand(p, in.clientSecret)
		o.texts = set(o.texts, p.name, template(c.hideSpan(p, p.name, string(secret), true)))
	}
	if in.issuer != "" {
		o.texts = set(o.texts, "issuer", c.asURL(c.oauthValue("issuer", in.issuer)))
	}
	if in.resource != "" && !in.noResource {
		o.texts = set(o.texts, "resource", c.asURL(c.value(place{label: "the resource"}, in.resource)))
	}
	for _, scope := range in.scopes {
		o.scopes = append(o.scopes, c.oauthValue("scope", scope))
	}
	for _, host := range in.trustHosts {
		o.trustHosts = append(o.trustHosts, c.oauthValue("host", host))
	}
	for _, param := range in.authorizeParams {
		p := place{name: param.name, label: "the parameter " + quoteName(param.name)}
		o.authorizeParams = set(o.authorizeParams, param.name, c.value(p, param.value))
	}
	return o
}

// oauthValue expands a value that every user's browser will see, and that is therefore no secret.
func (c *conversion) oauthValue(name, text string) template {
	return c.expand(place{name: name, label: "the OAuth " + name}, text)
}

// writeUserAuth writes srv's user_auth, or else a comment with one that it could have.
func (s settings) writeUserAuth(w *yamlWriter, srv *server) {
	o := srv.oauth
	switch {
	case o == nil:
		suggestUserSecret(w, srv)
	case o.isEmpty():
		w.field("user_auth", "{oauth: {}}")
	default:
		w.section("user_auth", func() { w.section("oauth", func() { s.writeOAuth(w, o) }) })
	}
}

func (s settings) writeOAuth(w *yamlWriter, o *userOAuth) {
	for _, text := range o.texts {
		w.field(text.name, s.quote(text.value))
	}
	s.writeList(w, "scopes", o.scopes)
	s.writeList(w, "trust_hosts", o.trustHosts)
	if o.noResource {
		w.field("no_resource", "true")
	}
	if o.assumePKCE {
		w.field("assume_pkce", "true")
	}
	s.writePairs(w, "authorize_params", o.authorizeParams)
}

// suggestUserSecret writes a comment for the first header or variable whose value is a key.
func suggestUserSecret(w *yamlWriter, srv *server) {
	kind, candidates := "header", srv.headers
	if srv.backend == "" {
		kind, candidates = "env", srv.env
	}
	for _, candidate := range candidates {
		prefix := authScheme.FindString(string(candidate.value))
		key := template(strings.TrimPrefix(string(candidate.value), prefix))
		if !isSecretName(candidate.name) || !key.hasVariable() || literalText.MatchString(string(key)) {
			continue
		}
		place := kind + ": " + quoteKey(candidate.name)
		if prefix != "" {
			place += ", prefix: " + quoteYAML(prefix)
		}
		w.comment(fmt.Sprintf("All users share this %s. To ask each for their own, replace it with:", candidate.name))
		w.listComment("user_auth: {secret: {" + place + "}}")
		return
	}
}
