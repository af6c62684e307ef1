package doctor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"mime"
	"net/http"
	"slices"
	"strings"

	"github.com/modelcontextprotocol/go-sdk/oauthex"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/discover"
	"github.com/usher-mcp/usher/internal/policy"
)

// home is where the server's resource metadata belongs (RFC 9728 §3.1).
func (e *exam) home() string {
	return oauth.Origin(e.target.URL) + oauth.ResourceMetadataPath + strings.TrimSuffix(e.target.URL.EscapedPath(), "/")
}

// challenge judges the reply to a request without a token.
func (e *exam) challenge(res *http.Response, f *findings) {
	send := `Answer a request without a token with 401 and WWW-Authenticate: Bearer resource_metadata="URL", where URL is ` + e.home()
	got := "a request without a token got " + answer(res.StatusCode, res.Header)
	headers := res.Header.Values("WWW-Authenticate")
	parsed, err := oauthex.ParseWWWAuthenticate(headers)
	switch status := res.StatusCode; {
	case status/100 == 3:
		e.fail(ruleStatus, "If the server has moved, use its new URL. If that is a sign-in page, answer 401 in its place.", "%s", got)
	case status == http.StatusNotFound || status == http.StatusMethodNotAllowed:
		e.fail(ruleStatus, "Check the URL's path; it often ends in /mcp.", "%s, by POST and by GET: no MCP server is here", got)
	case isOutage(status):
		e.fail(ruleStatus, fixOutage, "%s", got)
	case status == http.StatusForbidden && !f.challenge.StepUp():
		e.fail(ruleStatus, send, "%s, at which clients do not start a login", got)
	case status != http.StatusUnauthorized && f.absent:
		e.fail(ruleStatus, "Check the URL. If the server is meant to be protected: "+send, "%s: the server does not ask for OAuth", got)
	case status != http.StatusUnauthorized:
		e.warn(ruleStatus, send, "%s, and most clients log in only after a 401", got)
	case len(headers) == 0:
		e.warn(ruleChallenge, send, "the 401 has no WWW-Authenticate header")
	case err != nil:
		e.warn(ruleChallenge, send, "the 401's WWW-Authenticate header does not parse: %q", strings.Join(headers, ", "))
	case f.challenge.Metadata != "":
		e.pass(ruleChallenge, "a request without a token got 401, with resource_metadata")
	case !slices.ContainsFunc(parsed, func(c oauthex.Challenge) bool { return c.Scheme == "bearer" || c.Scheme == "dpop" }):
		e.warn(ruleChallenge, send, "the 401 has no Bearer challenge: %q", strings.Join(headers, ", "))
	default:
		e.warn(ruleChallenge, send, "the challenge has no resource_metadata, so clients must try the well-known addresses")
	}
}

// resource reads and judges the protected resource's metadata.
func (e *exam) resource(ctx context.Context, f *findings) {
	var address string
	var err error
	tried := e.trail.during(func() { f.resource, address, err = e.target.Resource(ctx, e.http, f.challenge) })
	serve := fmt.Sprintf("Serve JSON with resource and authorization_servers at %s, without a token or a redirect.", e.home())
	rename := fmt.Sprintf("Set resource to %q, the URL that clients use. Behind a proxy, that is the public one.", e.target.Name())
	switch f.absent = errors.Is(err, discover.ErrAbsent); {
	case f.absent && f.challenge.Status == http.StatusUnauthorized:
		e.warn(ruleResource, serve, "there is none, so only clients that fall back to revision 2025-03-26 can log in: %s", answers(tried))
	case f.absent:
		e.fail(ruleResource, serve, "there is none: %s", answers(tried))
	case f.resource == nil:
		e.fail(ruleResource, cureFor(tried, serve+" Name that address in the challenge."), "%v", err)
		if f.challenge.Metadata != "" { // the later steps can use a well-known one
			f.resource, address, _ = e.target.Resource(ctx, e.http, discover.Challenge{})
		}
	case err != nil && len(f.resource.AuthorizationServers) == 0:
		e.fail(ruleResource, fmt.Sprintf("List the issuer's URL in authorization_servers, and have %q as resource.", e.target.Name()), "%v", err)
	case err != nil:
		e.fail(ruleResourceName, e.retype(f.resource.Resource)+rename, "%v", err)
	default:
		if e.respelled(f.resource.Resource) {
			e.warn(ruleResourceName, rename, "resource is spelled %q, which a client that compares exactly refuses", f.resource.Resource)
		}
		e.mediaType(ruleResource, tried)
		e.passIfClean(ruleResource, "found at %s", address)
	}
	if f.resource != nil {
		f.documents = append(f.documents, address)
	}
}

// retype offers resource as the URL to use if it is on the typed machine, where a slip of the user's is the likelier fault.
func (e *exam) retype(resource string) string {
	u, err := oauth.ParseResource(resource)
	if err != nil || oauth.Origin(u) != oauth.Origin(e.target.URL) && (!oauth.IsLoopback(u.Hostname()) || !oauth.IsLoopback(e.target.URL.Hostname())) {
		return ""
	}
	return fmt.Sprintf("If you meant %q, use that URL. If not: ", resource)
}

// respelled reports whether resource names the server, but not as the user wrote it.
func (e *exam) respelled(resource string) bool {
	u, err := oauth.ParseResource(resource)
	return err == nil && oauth.CanonicalResource(u) == oauth.CanonicalResource(e.target.URL) &&
		!discover.SameIssuer(resource, e.target.Name()) && resource != e.target.URL.String()
}

// mediaType judges the last of the requests, which found a document.
func (e *exam) mediaType(r rule, tried []exchange) {
	x := tried[len(tried)-1]
	if kind, _, _ := mime.ParseMediaType(x.header.Get("Content-Type")); kind != "application/json" {
		e.warn(r, "Send Content-Type: application/json.", "%s has the Content-Type %q", x.url, x.header.Get("Content-Type"))
	}
}

// scopes says what a first login would ask for.
func (e *exam) scopes(f *findings) {
	if f.resource == nil && f.challenge.Status != http.StatusUnauthorized {
		return
	}
	asked, listed := f.challenge.Scopes, cmp.Or(f.resource, new(oauth.ResourceMetadata)).Scopes
	if slices.Contains(asked, policy.OfflineAccess) || slices.Contains(listed, policy.OfflineAccess) {
		e.warn(ruleOffline, "List it in the authorization server's scopes_supported alone.", "the resource names offline_access, which is no need of its own")
	}
	switch {
	case len(asked) > 0:
		e.passIfClean(ruleScope, "the challenge asks for %s", strings.Join(asked, " "))
	case len(listed) > 0:
		e.warn(ruleScope, "Name the scopes that a first login needs in the challenge's scope parameter.",
			"the challenge has no scope, so clients ask for all of scopes_supported: %s", strings.Join(listed, " "))
	default:
		e.passIfClean(ruleScope, "the server names none, so the issuer's defaults apply")
	}
}
