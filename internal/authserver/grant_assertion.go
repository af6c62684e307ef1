package authserver

import (
	"context"
	"errors"
	"net/http"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/authserver/assertion"
	"github.com/usher-mcp/usher/internal/identity/provider"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/store"
)

// assertionGrant is RFC 7523 §2.1: a workload's JWT, or else an identity assertion.
func (s *Server) assertionGrant(ctx context.Context, req *request) (*oauth.TokenResponse, error) {
	if req.workload == "" {
		return s.identityGrant(ctx, req)
	}
	issued, err := s.prepareMachine(ctx, req)
	if err != nil {
		return nil, err
	}
	s.Audit.Record(ctx, audit.Event{Type: audit.SignIn, User: issued.event.User, Client: req.client.ID, Grant: issued.event.Grant, Detail: req.workload})
	return s.release(ctx, issued, "")
}

// identifyForGrant is identify, or identifyWorkload if the grant is a workload's JWT.
func (s *Server) identifyForGrant(w http.ResponseWriter, r *http.Request) (*request, error) {
	if r.PostForm.Get("grant_type") != oauth.GrantAssertion {
		return s.identify(w, r)
	}
	signed := assertion.Parse(r.PostForm.Get("assertion"))
	if signed.Typ == assertion.IdentityGrantTyp {
		return s.identify(w, r)
	}
	return s.identifyWorkload(w, r, signed)
}

// identifyWorkload finds the client that an assertion stands for. It needs no other credential, but one that comes along must be right.
func (s *Server) identifyWorkload(w http.ResponseWriter, r *http.Request, signed *assertion.JWT) (*request, error) {
	ctx, req := r.Context(), &request{form: r.PostForm, client: new(store.Client)}
	id, secret, err := credentials(r)
	if err == nil && secret+r.PostForm.Get("client_assertion") != "" {
		if req, err = s.identify(w, r); err == nil {
			id = req.client.ID
		}
	}
	if err != nil {
		return nil, err
	}
	_, err = req.required("assertion")
	if !s.offers(oauth.GrantAssertion) {
		return nil, s.mayUse(req.client, oauth.GrantAssertion)
	} else if err != nil {
		return nil, err
	}
	rule, id, err := s.Issuers.Workload(ctx, signed, id)
	if err != nil {
		return nil, s.badAssertion(ctx, req, err)
	}
	if req.client, err = s.client(ctx, id); errors.Is(err, store.ErrNotFound) || err == nil && req.client.SelfRegistered() {
		return nil, oauth.Errorf(oauth.UnauthorizedClient, "the workload's client %s is disabled, or has not been made with usher client add", id)
	}
	req.workload = "workload " + rule + ": " + signed.Unverified.Subject
	return req, err
}

// badAssertion turns a verdict on an assertion or its user into an invalid_grant, and leaves an outage as it is.
func (s *Server) badAssertion(ctx context.Context, req *request, err error) error {
	if errors.Is(err, assertion.ErrInvalid) || errors.Is(err, provider.ErrRefused) {
		return s.badGrant(ctx, req, audit.AuthFailure, err.Error())
	}
	return err
}
