package doctor

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/discover"
)

const fixServer = "Serve the issuer's metadata as JSON at the first of those addresses, without a token or a redirect, or correct authorization_servers."

// server reads and judges the metadata of the authorization server that the client would choose.
func (e *exam) server(ctx context.Context, f *findings) {
	var err error
	var tried []exchange
	issuer := oauth.Origin(e.target.URL)
	switch {
	case f.resource != nil && len(f.resource.AuthorizationServers) > 0:
		all := f.resource.AuthorizationServers
		issuer = all[max(0, slices.IndexFunc(all, func(s string) bool { return discover.SameIssuer(e.known, s) }))]
		tried = e.trail.during(func() { f.server, err = discover.Server(ctx, e.http, issuer) })
	case f.absent && f.challenge.Status == http.StatusUnauthorized:
		tried = e.trail.during(func() { f.server, f.guessed, err = e.target.Legacy(ctx, e.http) })
	default: // no issuer is named, but the server's own origin may be one
		if tried = e.trail.during(func() { f.server, err = discover.Server(ctx, e.http, issuer) }); err != nil {
			return
		}
	}
	switch {
	case f.guessed:
		e.defaults(ctx, f, tried)
		return
	case len(tried) == 0:
		e.fail(ruleMembers, "Put the issuer's https URL in authorization_servers.", "%v", err)
		return
	case errors.Is(err, discover.ErrAbsent):
		e.fail(ruleServer, fixServer, "the issuer %q has none: %s", issuer, answers(tried))
		return
	}
	last := tried[len(tried)-1]
	switch m := new(oauth.ServerMetadata); {
	case err == nil && f.server.Issuer != issuer:
		e.warn(ruleIssuer, "Spell the issuer the same way in both documents.",
			"the issuer is named %q but calls itself %q, which a client that compares exactly refuses", issuer, f.server.Issuer)
	case err == nil:
	case last.status == http.StatusOK && discover.JSON(ctx, e.http, last.url.String(), m) == nil:
		e.fail(ruleIssuer, "Make the metadata's issuer and the resource's authorization_servers the same string.", "%v", err)
		f.server = m
	default:
		e.fail(ruleServer, cureFor(tried, fixServer), "%v", err)
		return
	}
	f.documents = append(f.documents, last.url.String())
	e.mediaType(ruleServer, tried)
	e.members(f.server)
	e.passIfClean(ruleServer, "found at %s", last.url)
}

// defaults judges a server with no metadata at all. The client then guesses its endpoints, which is worth it only if they exist.
func (e *exam) defaults(ctx context.Context, f *findings, tried []exchange) {
	const fix = "Serve the authorization server's metadata at the first of those addresses. If the server takes only API keys, it has no OAuth to log in with."
	res, err := e.send(ctx, http.MethodGet, f.server.AuthorizationEndpoint, nil)
	if err != nil || res.status == http.StatusNotFound || res.status == http.StatusUnauthorized || res.status == http.StatusMethodNotAllowed {
		e.fail(ruleServer, fix, "there is none, and no sign-in page at the default /authorize: %s", answers(tried))
		f.server = nil
		return
	}
	e.warn(ruleServer, fix, "there is none, so the client guesses /authorize, /token and /register: %s", answers(tried))
	e.members(f.server)
}

// members looks for what the grant needs.
func (e *exam) members(m *oauth.ServerMetadata) {
	if e.cfg.Issuer != "" && !discover.SameIssuer(e.cfg.Issuer, m.Issuer) {
		e.fail(ruleBinding, "Correct --issuer, or leave it out.", "issuer mismatch: the server uses the issuer %q, not %s", m.Issuer, e.cfg.Issuer)
	}
	missing := func(name, endpoint string) {
		if endpoint == "" {
			e.fail(ruleMembers, fmt.Sprintf("Add %s to the metadata.", name), "there is no %s, which the grant %s needs", name, e.cfg.Grant)
		}
	}
	missing("token_endpoint", m.TokenEndpoint)
	switch e.cfg.Grant {
	case oauth.GrantName(oauth.GrantDevice):
		missing("device_authorization_endpoint", m.DeviceEndpoint)
	case oauth.GrantCode:
		missing("authorization_endpoint", m.AuthorizationEndpoint)
		if len(m.ResponseTypes) > 0 && !slices.Contains(m.ResponseTypes, "code") {
			e.fail(ruleMembers, "Turn on the authorization code flow, and list it.", "response_types_supported lacks code: %q", m.ResponseTypes)
		}
	}
	if len(m.GrantTypes) > 0 && !slices.ContainsFunc(m.GrantTypes, func(g string) bool { return oauth.GrantName(g) == e.cfg.Grant }) {
		e.fail(ruleMembers, "Turn that grant on and list it, or choose another with --grant.", "grant_types_supported lacks %s: %q", e.cfg.Grant, m.GrantTypes)
	}
}
