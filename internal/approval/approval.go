// Package approval holds single calls until a person has decided on them. Call New.
//
// The gateway asks for a call's approval with Hold, and uses it up with Spend (call.go). The pages and the command
// line show what waits, and decide (decide.go, text.go). webhook.go tells approvers that something waits.
package approval

import (
	"context"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/keys"
	"github.com/usher-mcp/usher/internal/store"
)

// Lifetime is how long a call waits for a decision, how long the decision then counts,
// and how long after an approved call its follow-ups may come.
const Lifetime = 15 * time.Minute

// PagePath is the page of one approval, whose id is in the parameter id.
const PagePath = "/account/approval"

// Options configures a Service.
type Options struct {
	URL     string // Usher's own
	Store   *store.Store
	Root    keys.Secret
	Audit   audit.Sink
	Webhook *Webhook // may be nil
}

// Service keeps nothing but in the store, so any replica and the command line can take any step.
type Service struct {
	url     string
	store   *store.Store
	audit   audit.Sink
	webhook *Webhook

	sealer   keys.Secret
	digester keys.Secret // without a key, a stored digest would confirm a guess at the arguments
}

// New returns a Service.
func New(o Options) *Service {
	return &Service{
		url:      o.URL,
		store:    o.Store,
		audit:    o.Audit,
		webhook:  o.Webhook,
		sealer:   o.Root.For("approval arguments"),
		digester: o.Root.For("approval digests"),
	}
}

// Link returns the address of an approval's page. It carries no authority.
func (s *Service) Link(id string) string { return s.url + PagePath + "?id=" + id }

// Find returns an approval in any state. It returns store.ErrNotFound if there is none, or if it has expired.
func (s *Service) Find(ctx context.Context, id string) (*store.Approval, error) {
	return s.store.Approval(ctx, id)
}
