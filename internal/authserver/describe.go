package authserver

import (
	"fmt"
	"net/url"
	"strconv"
	"strings"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/web"
)

// identityScopeWords says in a page's words what each scope of OpenID Connect lets a client learn.
var identityScopeWords = map[string]string{
	policy.OpenID: "account's id",
	"profile":     "name",
	"email":       "email address",
	"groups":      "groups",
}

// describeRequest returns what a client asks for, as the pages show it.
func describeRequest(all policy.Servers, client *store.Client, asked store.Authorization) web.Request {
	view := web.Request{ClientName: client.Name, ClientID: client.ID, SelfDeclared: client.SelfRegistered()}
	if client.Source == store.SourceDocument {
		documentURL, err := url.Parse(client.ID)
		if err == nil {
			view.VerifiedHost = oauth.Authority(documentURL)
		}
	}
	for _, scope := range asked.IdentityScopes {
		view.Learns = append(view.Learns, identityScopeWords[scope])
	}
	for _, access := range asked.Access {
		server := all.Find(access.Resource)
		if server == nil {
			continue
		}
		target := web.Target{Name: server.Name, URL: server.Resource, Scopes: abbreviateScopes(access.Scopes)}
		view.Targets = append(view.Targets, target)
	}
	return view
}

// describe is describeRequest for a flow, which also says where the browser will be sent.
func (f *flow) describe(all policy.Servers) web.Request {
	view := describeRequest(all, f.client, f.Authorization)
	kind := oauth.KindOfRedirect(f.redirect)
	view.RedirectHost = f.destination()
	view.Loopback = kind == oauth.RedirectLoopback
	view.AppScheme = kind == oauth.RedirectApp
	view.OpensWebPage = oauth.OpensWebPage(f.redirect)
	return view
}

// destination returns what a user is shown of f's redirect URI.
func (f *flow) destination() string {
	if oauth.KindOfRedirect(f.redirect) != oauth.RedirectApp {
		return oauth.Authority(f.redirect)
	}
	if oauth.OpensWebPage(f.redirect) {
		// Show the whole URI, because each browser finds the site in it in its own way. Show it in ASCII, so that no
		// letter can imitate another.
		return strings.Trim(strconv.QuoteToASCII(f.RedirectURI), `"`)
	}
	// What follows the scheme is the app's own business, and could imitate a host.
	return f.redirect.Scheme + ":"
}

func abbreviateScopes(scopes []string) string {
	const maxShown = 8
	if len(scopes) > maxShown {
		return fmt.Sprintf("%s and %d more", strings.Join(scopes[:maxShown], " "), len(scopes)-maxShown)
	}
	return strings.Join(scopes, " ")
}
