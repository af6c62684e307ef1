package authserver

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/authserver/issue"
	"github.com/usher-mcp/usher/internal/authserver/refusal"
	"github.com/usher-mcp/usher/internal/grants"
	"github.com/usher-mcp/usher/internal/keys"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/support/httpx"
)

// revocationEndpoint is RFC 7009. An access token or a refresh token revokes its whole grant. An actor's token revokes
// only what the actor got by that exchange.
type revocationEndpoint struct {
	keys       *keys.Ring
	store      *store.Store
	grants     *grants.Checker
	clientAuth *clientAuthenticator
	revoker    grantRevoker
	refusals   refusal.Recorder
	audit      audit.Sink
}

func (b *builder) revocationEndpoint() *revocationEndpoint {
	return &revocationEndpoint{
		keys:       b.Keys,
		store:      b.Store,
		grants:     b.Grants,
		clientAuth: b.clientAuth,
		revoker:    b.revoker,
		refusals:   b.refusals,
		audit:      b.Audit,
	}
}

func (e *revocationEndpoint) serve(w http.ResponseWriter, r *http.Request) error {
	if err := parseClientForm(r); err != nil {
		return err
	}
	if err := e.revokePosted(w, r); err != nil {
		return err
	}
	httpx.WriteJSON(w, http.StatusOK, struct{}{})
	return nil
}

func (e *revocationEndpoint) revokePosted(w http.ResponseWriter, r *http.Request) error {
	if token := r.PostForm.Get("token"); oauth.IsPersonalToken(token) {
		return e.revokePersonalToken(r.Context(), token)
	}
	req, err := e.clientAuth.authenticateParsed(w, r)
	if err != nil {
		return err
	}
	token, err := req.Required("token")
	if err != nil {
		return err
	}
	return e.revoke(r.Context(), req, token)
}

// revokePersonalToken asks for no client: such a token was issued to none, and whoever finds one should end it.
func (e *revocationEndpoint) revokePersonalToken(ctx context.Context, token string) error {
	grant, err := e.store.PersonalToken(ctx, oauth.Hash(token))
	if errors.Is(err, store.ErrNotFound) {
		return nil // A token that does not work needs no revoking (§2.2).
	}
	if err != nil {
		return err
	}
	return e.revoker.revoke(ctx, grant.ID, "by its holder")
}

func (e *revocationEndpoint) revoke(ctx context.Context, req *issue.Request, token string) error {
	grant, err := e.findGrant(ctx, token)
	if isInvalidToken(err) {
		// A token that does not work needs no revoking (§2.2), but it counts as a guess.
		overLimit := e.refusals.Count(ctx, req.Client.ID)
		if oauth.LooksIssued(token) {
			return nil
		}
		return overLimit
	}
	if err != nil {
		return err
	}
	if grant.ClientID != req.Client.ID {
		return e.refusals.RefuseGrant(ctx, req.Client.ID, req.Credential(), audit.AuthFailure,
			"the token belongs to another client")
	}
	if grants.IsMachineGrant(grant.ID) {
		return e.revokeMachineGrant(ctx, grant)
	}
	return e.revoker.revoke(ctx, grant.ID, "by the client")
}

// findGrant returns the grant of a refresh token or an access token. A machine client's or an actor's grant has no
// row, so it is made up from the token's claims.
func (e *revocationEndpoint) findGrant(ctx context.Context, token string) (*store.Grant, error) {
	_, grant, err := issue.FindRefreshToken(ctx, e.store, token)
	if !errors.Is(err, store.ErrNotFound) {
		return grant, err
	}
	claims, err := e.grants.Claims(ctx, token)
	if err != nil {
		return nil, err
	}
	ownID := grants.OwnGrant(claims.GrantID)
	if grants.IsMachineGrant(ownID) {
		return &store.Grant{ID: ownID, ClientID: claims.ClientID, ExpiresAt: claims.Expiry.Time()}, nil
	}
	return e.store.Grant(ctx, claims.GrantID)
}

// revokeMachineGrant stores the revocation of a grant that has no row, for as long as any of its tokens can last.
func (e *revocationEndpoint) revokeMachineGrant(ctx context.Context, grant *store.Grant) error {
	longestTokenTTL, err := e.keys.LongestTokenTTL(ctx)
	if err != nil {
		return err
	}
	until := time.Now().Add(max(longestTokenTTL, time.Until(grant.ExpiresAt)))
	err = e.grants.RevokeMachineGrant(ctx, grant.ID, until)
	if errors.Is(err, store.ErrExists) {
		return nil
	}
	if err != nil {
		return err
	}
	e.audit.Record(ctx, audit.Event{
		Type:   audit.GrantRevoked,
		Client: grant.ClientID,
		Grant:  grant.ID,
		Detail: "by the client",
	})
	return nil
}

// grantRevoker revokes users' grants: on a client's request, and when a spent code or refresh token is used.
type grantRevoker struct {
	store *store.Store
	audit audit.Sink
}

// revoke deletes a grant, and audits that with the reason. A grant that has already gone is no error.
func (r grantRevoker) revoke(ctx context.Context, id, reason string) error {
	// Look before writing: a spent code can be sent again without end, and must not cost a write each time.
	if _, err := r.store.Grant(ctx, id); errors.Is(err, store.ErrNotFound) {
		return nil
	}
	revoked, err := r.store.RevokeGrants(ctx, store.GrantFilter{ID: id})
	for _, grant := range revoked {
		r.audit.Record(ctx, audit.Event{
			Type:   audit.GrantRevoked,
			User:   userNameForAudit(ctx, r.store, grant.UserID),
			Client: grant.ClientID,
			Grant:  grant.ID,
			Detail: reason,
		})
	}
	return err
}

// userNameForAudit returns a user's name, or their id if the name cannot be read.
func userNameForAudit(ctx context.Context, st *store.Store, id string) string {
	user, err := st.User(ctx, id)
	if err != nil {
		return id
	}
	return user.Name
}
