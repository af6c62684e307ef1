package authserver

import (
	"context"

	"github.com/usher-mcp/usher/internal/grants"
	"github.com/usher-mcp/usher/internal/oauth"
)

// machine is RFC 6749 §4.4.
func (s *Server) machine(ctx context.Context, req *request) (*oauth.TokenResponse, error) {
	if !req.proven || req.client.SelfRegistered() {
		return nil, oauth.Errorf(oauth.UnauthorizedClient, "this grant is only for confidential clients that an operator has created")
	}
	issued, err := s.prepareMachine(ctx, req)
	if err != nil {
		return nil, err
	}
	return s.release(ctx, issued, "")
}

// prepareMachine makes a token that req's client holds for itself.
func (s *Server) prepareMachine(ctx context.Context, req *request) (*issuance, error) {
	terms, err := s.requested(ctx, req.client, req.form)
	if err != nil {
		return nil, err
	}
	d := draft{Active: &grants.Active{ID: grants.NewMachineGrant(req.client, terms.ByDefault), Client: req.client}}
	if d.access, err = s.issuable(d.Who(), terms.Access, oauth.InvalidScope); err != nil {
		return nil, err
	}
	return s.mint(ctx, req, d)
}
