package issue

import (
	"context"
	"errors"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/accesstoken"
	"github.com/usher-mcp/usher/internal/oauth/dpop"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/store"
)

// SpendProof succeeds once for each DPoP proof, on whichever replica. It writes to the store, so call it only for a
// request that has shown a valid credential.
func SpendProof(ctx context.Context, st *store.Store, proof *dpop.Proof) error {
	err := st.MarkOnce(ctx, "dpop:"+proof.ID, proof.Until.Add(time.Minute))
	if errors.Is(err, store.ErrExists) {
		return dpop.Invalid("has been used before")
	}
	return err
}

// bindToken returns the key that a token for audience is bound to, if any, and spends req's proof of that key.
func (i *Issuer) bindToken(
	ctx context.Context, req *Request, audience policy.Servers,
) (accesstoken.Confirmation, error) {
	var unbound accesstoken.Confirmation
	if req.Proof == nil {
		for _, server := range audience {
			if server.RequireDPoP {
				err := dpop.Invalid("is missing, and %s takes only tokens that are bound to a key", server.Resource)
				return unbound, oauth.WithCure(err, "servers.NAME.require_dpop", "set it to false for "+server.Name)
			}
		}
		return unbound, nil
	}
	if !req.proofSpent { // A request that loses a race to rotate a refresh token comes here twice.
		if err := SpendProof(ctx, i.Store, req.Proof); err != nil {
			return unbound, i.Refusals.RefuseProof(ctx, err)
		}
		req.proofSpent = true
	}
	return accesstoken.Confirmation{Key: req.Proof.Key}, nil
}

// SameKeyOnly is the mayChangeKey of RequireKey that demands a proof of the very key.
const SameKeyOnly = false

// RequireKey refuses a request that presents a code or token that is bound to boundKey, without a proof of that key.
// An empty boundKey means that it is not bound. With mayChangeKey a proof of any key will do, but one is still
// needed: what is bound never becomes unbound.
func (i *Issuer) RequireKey(ctx context.Context, req *Request, boundKey string, mayChangeKey bool) error {
	switch {
	case boundKey == "":
		return nil
	case req.Proof == nil:
		return i.Refuse(ctx, req, audit.AuthFailure, "it is bound to a key, and the request has no DPoP proof")
	case req.Proof.Key == boundKey || mayChangeKey:
		return nil
	}
	return i.Refuse(ctx, req, audit.AuthFailure, "it is bound to another key than that of the DPoP proof")
}

// BindGrant binds an unbound grant to req's key, at the first refresh that brings a proof.
// It returns store.ErrExists if a request with another key was first.
func (i *Issuer) BindGrant(ctx context.Context, req *Request, grant *store.Grant) error {
	if grant.DPoPKey != "" || req.Proof == nil {
		return nil
	}
	err := i.Store.UpdateGrant(ctx, grant.ID, func(stored *store.Grant) {
		if stored.DPoPKey == "" {
			stored.DPoPKey = req.Proof.Key
			stored.BoundLater = true
		}
		grant.DPoPKey = stored.DPoPKey
		grant.BoundLater = stored.BoundLater
	})
	if err != nil {
		return err
	}
	if grant.DPoPKey != req.Proof.Key {
		return store.ErrExists
	}
	return nil
}
