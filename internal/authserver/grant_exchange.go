package authserver

import (
	"context"
	"errors"
	"slices"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/grants"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/accesstoken"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/resource"
)

const maxActors = 5

// exchange is RFC 8693.
func (s *Server) exchange(ctx context.Context, req *request) (reply *oauth.TokenResponse, err error) {
	subject, err := req.required("subject_token")
	switch wanted := req.form.Get("requested_token_type"); {
	case err != nil:
		return nil, err
	case wanted != "" && wanted != oauth.TypeAccess:
		return nil, oauth.Errorf(oauth.InvalidRequest, "requested_token_type must be %s", oauth.TypeAccess)
	case req.form.Get("actor_token")+req.form.Get("actor_token_type") != "":
		return nil, oauth.Errorf(oauth.InvalidRequest, "actor_token is not supported: the client that authenticates is the actor")
	}
	for _, audience := range req.form["audience"] {
		if server := s.Servers.All().Named(audience); server != nil {
			audience = server.Resource
		}
		req.form.Add("resource", audience)
	}
	req.exchanges = true
	switch req.form.Get("subject_token_type") {
	case oauth.TypeAccess, oauth.TypeJWT:
		reply, err = s.exchangeAccess(ctx, req, subject)
	case oauth.TypeRefresh:
		// It is rotated as at any other use, or a stolen one could serve here unnoticed.
		if err = s.mayUse(req.client, oauth.GrantRefresh); err == nil {
			req.form.Set("refresh_token", subject)
			req.widens = true
			reply, err = s.refresh(ctx, req)
		}
	default:
		err = oauth.Errorf(oauth.InvalidRequest, "subject_token_type must be %s or %s", oauth.TypeAccess, oauth.TypeRefresh)
	}
	if e, ok := errors.AsType[*oauth.Error](err); ok && e.Code == oauth.InvalidGrant {
		return nil, oauth.Errorf(oauth.InvalidRequest, "subject_token: %s", e.Description) // §2.2.2
	} else if err != nil {
		return nil, err
	}
	reply.IssuedType = oauth.TypeAccess
	return reply, nil
}

// exchangeAccess makes a token of the same grant that does not outlive subject.
func (s *Server) exchangeAccess(ctx context.Context, req *request, subject string) (*oauth.TokenResponse, error) {
	t, err := s.Grants.Introspect(ctx, subject)
	if errors.Is(err, resource.ErrInvalidToken) {
		return nil, s.badGrant(ctx, req, audit.AuthFailure, err.Error())
	} else if err != nil {
		return nil, err
	}
	targets, err := s.named(s.Servers.All(), req.form)
	if err != nil {
		return nil, err
	}
	d := draft{Active: t.Active, actor: t.Claims.Actor, notAfter: t.Claims.Expiry.Time()}
	own, held, most := t.Claims.ClientID == req.client.ID, t.Access, t.Access
	// A server that has received a bound token cannot prove its key, and binds the result to its own.
	if err := s.holdsKey(ctx, req, t.Claims.Bound.Key, !own); err != nil {
		return nil, err
	}
	// Only a user's consent leaves room to widen, and an actor has none.
	if own && req.proven && t.User != nil && d.actor == nil {
		most, req.widens = s.stillAllowed(req.client, t.Grant.Authorization), true
	}
	if !own && len(targets) == 0 {
		return nil, s.badGrant(ctx, req, audit.AuthFailure, "the token belongs to another client")
	}
	if !own || slices.ContainsFunc(targets, func(s *policy.Server) bool { return policy.ScopesOn(most, s.Resource) == nil }) {
		if most, err = s.delegated(req, t, targets); err != nil {
			return nil, err
		}
		held, req.widens = most, false
		d.Active, d.actor = t.Delegate(req.client), &accesstoken.Actor{Subject: grants.MachinePrefix + req.client.ID, Actor: d.actor}
	}
	if d.access, err = s.narrow(ctx, req, req.form.Get("scope"), held, most); err != nil {
		return nil, err
	}
	if d.access, err = s.issuable(t.Who(), d.access, oauth.InvalidScope); err != nil {
		return nil, err
	}
	issued, err := s.mint(ctx, req, d)
	if err != nil {
		return nil, err
	}
	return s.release(ctx, issued, "")
}

// delegated returns what the operator's rules let req's client have on another server in return for t.
func (s *Server) delegated(req *request, t *grants.Token, targets policy.Servers) ([]policy.Access, error) {
	depth := 0
	for a := t.Claims.Actor; a != nil; a = a.Actor {
		depth++
	}
	if len(targets) > 1 || depth >= maxActors {
		return nil, oauth.Errorf(oauth.InvalidTarget, "a token for another server is for one server, after at most %d exchanges", maxActors)
	}
	target, sources := targets[0], s.Servers.All().InAccess(t.Access)
	var scopes []string
	for _, rule := range target.Exchanges {
		if sources.Named(rule.Server) != nil && slices.Contains(rule.Clients, req.client.ID) {
			scopes = policy.Union(scopes, rule.Scopes...)
		}
	}
	scopes = target.LimitScopes(scopes, req.client.Scopes)
	if len(scopes) == 0 || !req.proven || req.client.SelfRegistered() || !s.Servers.ClientMayUse(req.client, target, false) {
		return nil, oauth.Errorf(oauth.InvalidTarget,
			"this client may not trade this token for one for %s; that needs a rule in its exchange_from, and a confidential client with that resource", target.Resource)
	}
	return []policy.Access{{Resource: target.Resource, Scopes: scopes}}, nil
}
