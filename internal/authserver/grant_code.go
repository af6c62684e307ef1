package authserver

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/store"
)

// redeemCode is RFC 6749 §4.1.3. Only a request that is right in every way
// spends the code, so that whoever merely saw it can do no harm.
func (s *Server) redeemCode(ctx context.Context, req *request) (*oauth.TokenResponse, error) {
	code, err := s.presentedCode(ctx, req)
	if err != nil {
		return nil, err
	}
	if code.GrantID != "" {
		return nil, s.codeReused(ctx, code)
	}
	reply, err := s.redeem(ctx, req, code)
	if errors.Is(err, store.ErrExists) { // another request was first
		if code, err = s.presentedCode(ctx, req); err == nil {
			err = s.codeReused(ctx, code)
		}
	}
	return reply, err
}

// redeem turns a user's consent into a grant. It succeeds once, and then returns store.ErrExists.
func (s *Server) redeem(ctx context.Context, req *request, code *store.Code) (*oauth.TokenResponse, error) {
	g := &store.Grant{
		ID: oauth.NewID(), UserID: code.UserID, ClientID: code.ClientID, CreatedAt: time.Now().UTC(), RedirectURI: code.RedirectURI, Authorization: code.Authorization,
	}
	if err := s.holdsKey(ctx, req, code.Key, false); err != nil {
		return nil, err
	}
	g.Key = req.key()
	issued, err := s.prepare(ctx, req, g)
	if err != nil {
		return nil, err
	}
	if len(g.Identity) > 0 {
		if issued.reply.IDToken, err = s.idToken(ctx, req.client, issued.user, code); err != nil {
			return nil, err
		}
	}
	refreshToken, row := s.renew(g, req.client)
	if err := s.Store.Redeem(ctx, code.Hash, g, row); err != nil {
		return nil, err
	}
	issued.stored = true
	return s.release(ctx, issued, refreshToken)
}

// presentedCode returns the request's code if the request has what the code is bound to.
func (s *Server) presentedCode(ctx context.Context, req *request) (*store.Code, error) {
	secret, err := req.required("code")
	if err != nil {
		return nil, err
	}
	code, err := s.Store.Code(ctx, oauth.Hash(secret))
	switch redirect := req.form.Get("redirect_uri"); {
	case errors.Is(err, store.ErrNotFound) || err == nil && code.ClientID != req.client.ID:
		return nil, s.badGrant(ctx, req, audit.AuthFailure, "the code is unknown, has expired, or belongs to another client")
	case err != nil:
		return nil, err
	case redirect != "" && redirect != code.RedirectURI: // OAuth 2.1 lets a client omit it
		return nil, s.badGrant(ctx, req, audit.AuthFailure, "redirect_uri differs from that of the authorization request")
	case !oauth.VerifierMatches(req.form.Get("code_verifier"), code.Challenge):
		return nil, s.badGrant(ctx, req, audit.InvalidPKCE, "code_verifier is missing, or does not match the challenge")
	}
	return code, s.holdsKey(ctx, req, code.Key, false)
}

func (s *Server) codeReused(ctx context.Context, code *store.Code) error {
	e := audit.Event{Type: audit.CodeReuse, User: s.userName(ctx, code.UserID), Client: code.ClientID, Grant: code.GrantID}
	if err := s.revokeGrant(ctx, code.GrantID, "its code was used twice"); err != nil {
		return err
	}
	refusal := oauth.Errorf(oauth.InvalidGrant, "the code has been used before; what it issued is now revoked")
	// Whoever holds the code can repeat this, so its events are limited: for each user, that nobody hides another's.
	if s.Failures.Take(ctx, "code reuse by "+code.UserID) == nil {
		s.Audit.Record(ctx, e)
	}
	return refusal
}

// badGrant audits and returns an invalid_grant.
func (s *Server) badGrant(ctx context.Context, req *request, event, why string) error {
	form := req.form
	credential := cmp.Or(form.Get("subject_token"), form.Get("refresh_token"), form.Get("code"),
		form.Get("device_code"), form.Get("assertion"), form.Get("token"))
	e := audit.Event{Type: event, Client: req.client.ID, Detail: why}
	return s.refused(ctx, req.client.ID, credential, e, oauth.Errorf(oauth.InvalidGrant, "%s", why))
}
