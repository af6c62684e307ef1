package authserver

import (
	"net/http"
	"net/url"

	shared "github.com/usher-mcp/usher/internal/grants/offer"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/web"
)

// offer is a shared.Offer under the names that this package's pages use.
type offer struct {
	shared.Offer
	servers policy.Servers
	access  []policy.Access
}

func newOffer(all policy.Servers, user *store.User, asked []policy.Access) offer {
	o := shared.New(all, user, asked)
	return offer{Offer: o, servers: o.Servers, access: o.Access}
}

func (o offer) forwards() []string                     { return o.Forwards() }
func (o offer) chosen(form url.Values) []policy.Access { return o.Chosen(form) }

func (o offer) choices(r *http.Request, pageURL string, grantedBefore []policy.Access) []web.ServerChoices {
	return o.Choices(r, pageURL, grantedBefore)
}
