package issue

import (
	"cmp"
	"context"
	"net/url"
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/authserver/assertion"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/dpop"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/servers"
	"github.com/usher-mcp/usher/internal/store"
)

// spareResources is how many resource parameters a request may have beyond one for each server.
const spareResources = 16

// Resolver decides which servers and scopes a request gets. It writes nothing.
type Resolver struct {
	Settings config.Authorize
	Servers  *servers.Registry
	// AwaitTools brings the catalogs of these resources up to date, within a bounded time.
	AwaitTools func(ctx context.Context, resources []string)
	// AwaitUserTools is AwaitTools for what one user is shown.
	AwaitUserTools func(ctx context.Context, userID string, resources []string)

	userID string // empty while the user is not known
}

// ForUser returns a Resolver that goes by this user's own tools, on the servers with user_auth.
func (r *Resolver) ForUser(userID string) *Resolver {
	own := *r
	own.userID = userID
	return &own
}

// Requested reads the parameters of a request that begins a grant. The result is within the client's resources and
// maximum scopes. The rules have not been asked, because the user may not be known yet; see AskedOfUser.
func (r *Resolver) Requested(
	ctx context.Context, client *store.Client, params url.Values,
) (store.Authorization, error) {
	targets, byDefault, err := r.requestedServers(client, params)
	if err != nil {
		return store.Authorization{}, err
	}
	scope := params.Get("scope")
	access, err := r.requestedScopes(ctx, client, targets, scope)
	if err != nil {
		return store.Authorization{}, err
	}
	key := params.Get("dpop_jkt") // RFC 9449 §10
	if key != "" && !dpop.IsThumbprint(key) {
		return store.Authorization{}, oauth.Errorf(oauth.InvalidRequest,
			"dpop_jkt must be a key's SHA-256 thumbprint, in base64url")
	}
	return store.Authorization{
		Access:         access,
		Asked:          oauth.ScopeFingerprint(scope),
		ByDefault:      byDefault,
		IdentityScopes: identityScopesIn(scope, policy.IdentityScopes),
		DPoPKey:        key,
	}, nil
}

// requestedServers returns the servers that params name, or else the client's default server. The client must be
// allowed each. byDefault says that the client gets the default server only because it named none.
func (r *Resolver) requestedServers(
	client *store.Client, params url.Values,
) (targets policy.Servers, byDefault bool, err error) {
	all := r.Servers.All()
	targets, err = r.NamedServers(all, params)
	if err != nil {
		return nil, false, err
	}
	if len(targets) == 0 {
		fallback := r.DefaultServer(client)
		if fallback == nil {
			return nil, false, r.resourceRequired()
		}
		targets = policy.Servers{fallback}
		byDefault = !r.Servers.ClientMayUse(client, fallback, false)
	}
	for _, server := range targets {
		if !r.Servers.ClientMayUse(client, server, byDefault) {
			return nil, false, notAmongResources(client, server)
		}
	}
	return targets, byDefault, nil
}

// DefaultServer returns the server that client means if it names none: the default server, or where the client may
// not use that, the only one that it may use. It returns nil if the client must name a server.
func (r *Resolver) DefaultServer(client *store.Client) *policy.Server {
	if r.Settings.RequireResource {
		return nil
	}
	all := r.Servers.All()
	usable := slices.DeleteFunc(slices.Clone(all), func(server *policy.Server) bool {
		return !r.Servers.ClientMayUse(client, server, true)
	})
	return cmp.Or(usable.Default(), all.Default())
}

func (r *Resolver) resourceRequired() error {
	err := oauth.Errorf(oauth.InvalidTarget, "resource is required: give the MCP server's URL")
	if r.Settings.RequireResource {
		return oauth.WithCure(err, "authorize.require_resource", "set it to false")
	}
	return oauth.WithCure(err, "servers.NAME.default", "the client names no server; "+
		"set this to true for one, or leave the client only one with: usher client set ID --resource URL")
}

func notAmongResources(client *store.Client, server *policy.Server) error {
	const format = "%s is not among this client's resources; the operator can add it %s"
	if client.SelfRegistered() && server.ClosedToSelfRegistered {
		err := oauth.Errorf(oauth.InvalidTarget, format, server.Resource, "to registration.resources")
		return oauth.WithCure(err, "registration.resources", "add "+server.Resource+" to registration.resources")
	}
	err := oauth.Errorf(oauth.InvalidTarget, format, server.Resource, "with: usher client set ID --resource")
	return oauth.WithListCure(err, "--resource", "add "+server.Resource)
}

// requestedScopes returns what scope asks for on each of targets, within the client's maximum scopes.
// A server that scope says nothing about gets its default scopes.
func (r *Resolver) requestedScopes(
	ctx context.Context, client *store.Client, targets policy.Servers, scope string,
) ([]policy.Access, error) {
	access, err := r.readScope(ctx, targets, scope, nil, asSettingsSay)
	if err != nil {
		return nil, err
	}
	for i, server := range targets {
		scopes := access[i].Scopes
		if len(scopes) == 0 {
			scopes = server.DefaultScopes
		}
		mayAllBeMadeUp := len(policy.Filter(scopes, server.MayNameUserTool)) == len(scopes)
		scopes = server.LimitScopes(scopes, client.MaxScopes)
		if len(scopes) == 0 && mayAllBeMadeUp && !r.Settings.RefuseUnknownScopes {
			scopes = server.LimitScopes(server.DefaultScopes, client.MaxScopes)
		}
		if len(scopes) == 0 {
			maxScopes := strings.Join(client.MaxScopes, " ")
			err := oauth.Errorf(oauth.InvalidScope, "this client may ask only for %s", maxScopes)
			return nil, oauth.WithListCure(err, "--scope", "raise its maximum scopes")
		}
		access[i].Scopes = scopes
	}
	return access, nil
}

// NamedServers returns the members of among that the resource parameters name, each once (RFC 8707 §2).
func (r *Resolver) NamedServers(among policy.Servers, params url.Values) (policy.Servers, error) {
	known := among.Resources()
	if len(params["resource"]) > len(known)+spareResources {
		return nil, oauth.Errorf(oauth.InvalidTarget, "name each resource once")
	}
	var named policy.Servers
	for _, raw := range params["resource"] {
		if raw == "" {
			continue // An empty parameter counts as omitted (RFC 6749 §3.1).
		}
		resource, err := oauth.MatchResource(known, raw, r.Settings.ExactResource)
		if err != nil {
			return nil, cureSpelling(err, known, raw)
		}
		if named.Find(resource) == nil {
			named = append(named, among.Find(resource))
		}
	}
	return named, nil
}

// cureSpelling gives the refusal of the resource raw its cure, if raw is only another spelling of one of known.
func cureSpelling(refusal error, known []string, raw string) error {
	const exact = false
	if _, err := oauth.MatchResource(known, raw, exact); err != nil {
		return refusal
	}
	return oauth.WithCure(refusal, "authorize.exact_resource", "set it to false")
}

// Asserted returns what a provider's identity assertion allows, within the client's resources and maximum scopes.
// An assertion without a resource claim leaves the choice of the servers to req.
func (r *Resolver) Asserted(
	ctx context.Context, req *Request, asserted *assertion.IdentityGrant,
) (store.Authorization, error) {
	resources := []string(asserted.Resources)
	if resources == nil {
		resources = req.Form["resource"]
	}
	scope := strings.Join(asserted.Scopes, " ")
	requested, err := r.Requested(ctx, req.Client, url.Values{"resource": resources, "scope": {scope}})
	if err != nil {
		return store.Authorization{}, err
	}
	allowed := store.Authorization{Access: requested.Access, ByDefault: requested.ByDefault}
	if asserted.Scopes == nil {
		return allowed, nil
	}
	// Requested gives a server its default scopes if the scope names none that it knows.
	// Here they would be more than the provider allowed, so such a server is dropped.
	named, err := r.readScope(ctx, r.Servers.All().InAccess(requested.Access), scope, nil, asSettingsSay)
	if err != nil {
		return store.Authorization{}, err
	}
	allowed.Access = slices.DeleteFunc(requested.Access, func(a policy.Access) bool {
		return len(policy.ScopesOn(named, a.Resource)) == 0
	})
	if len(allowed.Access) == 0 {
		return store.Authorization{}, oauth.Errorf(oauth.InvalidScope,
			"the assertion's scope names nothing that its resource has")
	}
	return allowed, nil
}

// StillAllowed returns the part of an earlier authorization that the settings and the client's limits allow now.
func (r *Resolver) StillAllowed(client *store.Client, earlier store.Authorization) []policy.Access {
	return r.Servers.All().MapScopes(earlier.Access, func(server *policy.Server, scopes []string) []string {
		if !r.Servers.ClientMayUse(client, server, earlier.ByDefault) {
			return nil
		}
		scopes = earlier.ScopesAt(server, scopes)
		if len(client.MaxScopes) == 0 { // which spares reading the user's tools
			return scopes
		}
		return server.ForUser(r.userID).LimitScopes(scopes, client.MaxScopes)
	})
}
