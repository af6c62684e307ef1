package issue

import (
	"context"

	"github.com/usher-mcp/usher/internal/grants"
	"github.com/usher-mcp/usher/internal/oauth"
)

// ForMachine makes an access token that req's client holds for itself, as far as the rules allow what it asks for.
// Such a token has no user, and its grant has no row.
func (i *Issuer) ForMachine(ctx context.Context, req *Request) (*Prepared, error) {
	requested, err := i.Resolver.Requested(ctx, req.Client, req.Form)
	if err != nil {
		return nil, err
	}
	active := &grants.Active{ID: grants.NewMachineGrant(req.Client, requested.ByDefault), Client: req.Client}
	access, err := i.Resolver.AllowedByRules(active.Who(), requested.Access, oauth.InvalidScope)
	if err != nil {
		return nil, err
	}
	return i.Mint(ctx, req, Draft{Active: active, Access: access})
}
