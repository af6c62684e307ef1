package authserver

import (
	"context"
	"errors"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/authserver/issue"
	"github.com/usher-mcp/usher/internal/grants"
	"github.com/usher-mcp/usher/internal/keys"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/store"
)

// maxGenerations bounds the walk from a spent refresh token to the current one.
const maxGenerations = 1000

// refreshGrant is the grant type refresh_token (RFC 6749 §6), with rotation. Several processes often share one
// refresh token, so during a grace window a spent token yields the current one.
type refreshGrant struct {
	root    keys.Secret
	store   *store.Store
	grants  *grants.Checker
	issuer  *issue.Issuer
	revoker grantRevoker
	audit   audit.Sink
}

func newRefreshGrant(b *builder) grantHandler {
	g := &refreshGrant{
		root:    b.Root,
		store:   b.Store,
		grants:  b.Grants,
		issuer:  b.issuer,
		revoker: b.revoker,
		audit:   b.Audit,
	}
	return g.handle
}

func (g *refreshGrant) handle(ctx context.Context, req *issue.Request) (*oauth.TokenResponse, error) {
	response, err := g.try(ctx, req)
	if errors.Is(err, store.ErrExists) {
		// Another request was first, so the second try finds a spent token.
		response, err = g.try(ctx, req)
	}
	if errors.Is(err, store.ErrNotFound) {
		return nil, g.issuer.Refuse(ctx, req, audit.AuthFailure,
			"the refresh token is unknown, expired or revoked, or belongs to another client")
	}
	return response, err
}

// try answers the request. It returns store.ErrNotFound for a token that this client cannot use, and store.ErrExists
// if it loses a race with another request.
func (g *refreshGrant) try(ctx context.Context, req *issue.Request) (*oauth.TokenResponse, error) {
	token, err := req.Required("refresh_token")
	if err != nil {
		return nil, err
	}
	row, grant, err := issue.FindRefreshToken(ctx, g.store, token)
	if err != nil {
		return nil, err
	}
	if grant.ClientID != req.Client.ID || !issue.Refreshable(g.issuer.Tokens(), grant, req.Client) {
		return nil, store.ErrNotFound
	}
	// A confidential client's refresh token is bound by the client's credentials, so its key may change (RFC 9449 §5).
	if err := g.issuer.RequireKey(ctx, req, grant.DPoPKey, req.Authenticated); err != nil {
		return nil, err
	}
	if isSpent(row) {
		return g.answerSpent(ctx, req, grant, token, row)
	}
	return g.rotate(ctx, req, grant, token, row)
}

// isSpent reports whether a refresh token has been rotated.
func isSpent(row *store.RefreshToken) bool { return !row.GraceUntil.IsZero() }

// rotate spends the grant's current refresh token, and answers with its successor.
func (g *refreshGrant) rotate(
	ctx context.Context, req *issue.Request, grant *store.Grant, token string, row *store.RefreshToken,
) (*oauth.TokenResponse, error) {
	if mayAnswerStepUp(req, grant, issue.Lifetimes(g.issuer.Tokens(), req.Client).Access) {
		// A client that keeps answering a step-up challenge with a refresh is told to authorize instead.
		refreshesInVain := g.grants.TakeRepeatedStepUp(ctx, grant)
		if refreshesInVain {
			return nil, oauth.Errorf(oauth.ConsentRequired,
				"a refresh cannot add the scope %s; send the user to authorize it", grant.StepUp.Scope)
		}
	}
	prepared, err := g.issuer.ForGrant(ctx, req, grant)
	if err != nil {
		return nil, err
	}
	if err := g.issuer.BindGrant(ctx, req, grant); err != nil {
		return nil, err
	}
	successor, successorRow := g.issuer.Renew(grant, req.Client)
	grace := g.issuer.Tokens().RefreshGrace
	row.GraceUntil = time.Now().Add(grace)
	if grace > 0 {
		row.Successor = g.successorKey(token).Seal([]byte(successor), row.ID)
	}
	if err := g.store.RotateRefreshToken(ctx, grant, row, successorRow); err != nil {
		return nil, err
	}
	prepared.Stored = true
	return g.issuer.Deliver(ctx, prepared, successor)
}

// answerSpent follows a spent refresh token's successors to the current token, and answers with that one.
// If a token on the way is past its grace window, it revokes the grant instead.
func (g *refreshGrant) answerSpent(
	ctx context.Context, req *issue.Request, grant *store.Grant, token string, row *store.RefreshToken,
) (*oauth.TokenResponse, error) {
	reuse := audit.Event{
		Type:   audit.TokenReuse,
		User:   userNameForAudit(ctx, g.store, grant.UserID),
		Client: grant.ClientID,
		Grant:  grant.ID,
	}
	for generation := 0; isSpent(row); generation++ {
		inGraceWindow := row.Successor != "" && time.Now().Before(row.GraceUntil)
		if !inGraceWindow {
			return nil, g.refuseLateReuse(ctx, reuse)
		}
		if generation == maxGenerations {
			return nil, store.ErrNotFound
		}
		successor, err := g.successorKey(token).Open(row.Successor, row.ID)
		if err != nil {
			return nil, err
		}
		token = string(successor)
		row, _, err = issue.FindRefreshToken(ctx, g.store, token)
		if err != nil {
			return nil, err
		}
	}
	// This use does not extend the grant, so the access token must not outlive it.
	prepared, err := g.issuer.ForGrantUntil(ctx, req, grant, grant.ExpiresAt)
	if err != nil {
		return nil, err
	}
	if err := g.issuer.BindGrant(ctx, req, grant); err != nil {
		return nil, err
	}
	reuse.Detail = "within the grace window"
	g.audit.Record(ctx, reuse)
	return g.issuer.Deliver(ctx, prepared, token)
}

// refuseLateReuse audits the reuse, revokes its grant, and returns the refusal.
func (g *refreshGrant) refuseLateReuse(ctx context.Context, reuse audit.Event) error {
	reuse.Detail = "after the grace window"
	reuse.Reason = "the refresh token has been used before, and its grace window has ended"
	g.audit.Record(ctx, reuse)
	if err := g.revoker.revoke(ctx, reuse.Grant, "a spent refresh token was used"); err != nil {
		return err
	}
	err := oauth.Errorf(oauth.InvalidGrant, "the refresh token has been used before; its grant is now revoked")
	if g.issuer.Tokens().RefreshGrace > 0 {
		return err
	}
	return oauth.WithCure(err, "tokens.refresh_grace",
		"either the token was stolen, or several processes share it; for those, set this to some minutes")
}

// successorKey returns the key that seals a spent token's successor. It is derived from the spent token itself, which
// the database does not hold.
func (g *refreshGrant) successorKey(token string) keys.Secret {
	return g.root.For("successor " + token)
}
