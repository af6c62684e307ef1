package doctor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/discover"
)

const fixServer = "Serve the issuer's metadata as JSON at the first of those addresses, " +
	"without a token or a redirect, or correct authorization_servers."

// checkServerMetadata reads into d the metadata of the authorization server that the client would choose, and
// judges it.
func (e *exam) checkServerMetadata(ctx context.Context, d *discovery) {
	var err error
	var tried []exchange
	var found discover.Issuer
	issuer := oauth.Origin(e.target.URL)
	chosen := cmp.Or(e.cfg.Issuer, e.target.Overrides.Issuer)
	switch {
	case d.resource != nil && len(d.resource.AuthorizationServers) > 0:
		issuer = e.chooseIssuer(d.resource.AuthorizationServers)
		tried = e.requests.during(func() { found, err = e.target.FindIssuer(ctx, e.http, issuer, chosen) })
	case d.resourceAbsent && d.challenge.Status == http.StatusUnauthorized:
		tried = e.requests.during(func() { found, err = e.target.OwnIssuer(ctx, e.http, chosen) })
	default:
		// No issuer is named, but the server's own origin may be one. If it is not, there is nothing to report.
		tried = e.requests.during(func() { found, err = e.target.FindIssuer(ctx, e.http, issuer, chosen) })
		if err != nil {
			return
		}
	}
	d.server = found.ServerMetadata
	d.endpointsGuessed = found.Guessed
	switch {
	case d.endpointsGuessed:
		e.checkDefaultEndpoints(ctx, d, tried)
		return
	case len(tried) == 0: // the issuer was refused before any request
		e.fail(ruleMembers, "Put the issuer's https URL in authorization_servers.", "%v", err)
		return
	case errors.Is(err, discover.ErrAbsent):
		e.fail(ruleServer, e.fetchFix(tried, fixServer),
			"the issuer %q has none: %s", issuer, describeSearch(tried))
		return
	}

	last := tried[len(tried)-1]
	if err != nil {
		// If there is a document after all, it was refused for naming another issuer. The later steps can use it.
		refused := e.fetchUnchecked(ctx, last)
		if refused == nil {
			e.fail(ruleServer, e.fetchFix(tried, fixServer), "%v", err)
			return
		}
		e.fail(ruleIssuer, "Make the metadata's issuer and the resource's authorization_servers the same string.",
			"%v", err)
		d.server = refused
	} else if name := cmp.Or(found.Template, d.server.Issuer); name != issuer {
		e.warn(ruleIssuer, "Spell the issuer the same way in both documents.",
			"the issuer is named %q but calls itself %q, which a client that compares exactly refuses",
			issuer, name)
	}
	d.documents = append(d.documents, last.url.String())
	e.checkMediaType(ruleServer, last)
	e.checkMembers(d.server)
	e.passIfClean(ruleServer, "found at %s", last.url)
}

// chooseIssuer returns the preferred issuer if it is listed, and otherwise the first, as the client does.
func (e *exam) chooseIssuer(listed []string) string {
	for _, issuer := range listed {
		if discover.SameIssuer(e.preferredIssuer, issuer) {
			return issuer
		}
	}
	return listed[0]
}

// fetchUnchecked fetches x's document again, without the checks of discovery. It returns nil if there is none.
func (e *exam) fetchUnchecked(ctx context.Context, x exchange) *oauth.ServerMetadata {
	if x.status != http.StatusOK {
		return nil
	}
	meta := new(oauth.ServerMetadata)
	if err := discover.JSON(ctx, e.http, x.url.String(), meta); err != nil {
		return nil
	}
	return meta
}

// checkDefaultEndpoints judges a server with no metadata at all. The client then guesses
// its endpoints, which is of use only if they exist, so this looks for the sign-in page.
func (e *exam) checkDefaultEndpoints(ctx context.Context, d *discovery, tried []exchange) {
	const fix = "Serve the authorization server's metadata at the first of those addresses. " +
		"If the server takes only API keys, it has no OAuth to log in with: give the key with --header, or check it."
	noPage := []int{http.StatusNotFound, http.StatusUnauthorized, http.StatusMethodNotAllowed}
	x, err := e.send(ctx, http.MethodGet, d.server.AuthorizationEndpoint, nil)
	if err != nil || slices.Contains(noPage, x.status) {
		e.fail(ruleServer, fix,
			"there is none, and no sign-in page at the default /authorize: %s", describeSearch(tried))
		d.server = nil
		return
	}
	e.warn(ruleServer, fix,
		"there is none, so the client guesses /authorize, /token and /register: %s", describeSearch(tried))
	e.checkMembers(d.server)
}

// checkMembers checks that the metadata is of the configured issuer, and has what the grant needs.
func (e *exam) checkMembers(meta *oauth.ServerMetadata) {
	if e.cfg.Issuer != "" && !discover.SameIssuer(e.cfg.Issuer, meta.Issuer) {
		e.fail(ruleBinding, "Correct --issuer, or leave it out.",
			"issuer mismatch: the server uses the issuer %q, not %s", meta.Issuer, e.cfg.Issuer)
	}
	e.requireEndpoint("token_endpoint", meta.TokenEndpoint)
	switch e.cfg.Grant {
	case oauth.GrantName(oauth.GrantDevice):
		e.requireEndpoint("device_authorization_endpoint", meta.DeviceEndpoint)
	case oauth.GrantCode:
		e.requireEndpoint("authorization_endpoint", meta.AuthorizationEndpoint)
		if len(meta.ResponseTypes) > 0 && !slices.Contains(meta.ResponseTypes, "code") {
			e.fail(ruleMembers, "Turn on the authorization code flow, and list it.",
				"response_types_supported lacks code: %q", meta.ResponseTypes)
		}
	}
	isOurGrant := func(grantType string) bool { return oauth.GrantName(grantType) == e.cfg.Grant }
	if len(meta.GrantTypes) > 0 && !slices.ContainsFunc(meta.GrantTypes, isOurGrant) {
		e.fail(ruleMembers, "Turn that grant on and list it, or choose another with --grant.",
			"grant_types_supported lacks %s: %q", e.cfg.Grant, meta.GrantTypes)
	}
}

// requireEndpoint fails the metadata if its member name, whose value is endpoint, is empty.
func (e *exam) requireEndpoint(name, endpoint string) {
	if endpoint == "" {
		e.fail(ruleMembers, fmt.Sprintf("Add %s to the metadata.", name),
			"there is no %s, which the grant %s needs", name, e.cfg.Grant)
	}
}
