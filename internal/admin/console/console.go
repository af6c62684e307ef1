// Package console serves /account and /admin. Call Console.Mount.
//
// To add a page:
//
//  1. In pages.go, add a constant for its path, and a row to the table pages. The row also gives its tab, if it has
//     one. A path under /admin is for administrators only, with no further check to write.
//  2. In a file of its own, write the function that describes it, as groupsPage does. The function returns a web.Panel,
//     so there is no template to write.
//  3. For each form that changes something, write an action, such as addUser, and list it in the row under a verb. The
//     page gets the form from visit.form or visit.actionRow, with the same verb.
//  4. Describe it in docs/admin.md, and add it to adminPages in e2e/console/access_test.go.
//
// An action makes its change through package operator, as the command line does. By the time that it runs, the user's
// rights and the form's CSRF field have been checked (see access.go).
package console

import (
	"cmp"
	"context"
	"log/slog"
	"net/http"

	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/approval"
	"github.com/usher-mcp/usher/internal/grants"
	"github.com/usher-mcp/usher/internal/identity"
	"github.com/usher-mcp/usher/internal/identity/factor"
	"github.com/usher-mcp/usher/internal/identity/linked"
	"github.com/usher-mcp/usher/internal/identity/session"
	"github.com/usher-mcp/usher/internal/sandbox"
	"github.com/usher-mcp/usher/internal/servers"
	"github.com/usher-mcp/usher/internal/support/limit"
	"github.com/usher-mcp/usher/internal/web/route"
)

// Gateway is what the pages ask about the servers behind the gateway.
type Gateway interface {
	// AwaitTools brings the catalogs of these resources up to date, within a bounded time.
	AwaitTools(ctx context.Context, resources []string)
	// AwaitUserTools is AwaitTools for what one user is shown; see policy.Server.ForUser.
	AwaitUserTools(ctx context.Context, userID string, resources []string)
	// Health returns nil unless the server at resourceURL is behind the gateway.
	Health(resourceURL string) *servers.Health
}

// Console holds what the pages work with.
type Console struct {
	Operator  *operator.Service
	Sessions  *session.Manager
	Local     *identity.Local
	Factors   *factor.Service
	Grants    *grants.Checker
	Servers   *servers.Registry
	Gateway   Gateway
	Approvals *approval.Service
	Links     *linked.Service
	Sandboxes *sandbox.Manager
	Log       *slog.Logger
}

// Mount adds the pages to rt.
func (c *Console) Mount(rt *route.Router) {
	for _, p := range pages {
		c.mountPage(rt, p)
		for verb, act := range p.actions {
			c.mountAction(rt, p, verb, act)
		}
	}
	// Somebody who types the address may end it with a slash.
	for _, path := range []string{accountPath, adminPath} {
		redirect := func(w http.ResponseWriter, r *http.Request) { _ = route.SeeOther(w, r, path) }
		rt.Plain(path+"/{$}", limit.Pages, http.HandlerFunc(redirect))
	}
}

func (c *Console) mountPage(rt *route.Router, p page) {
	get := func(v *visit) error {
		if p.download != nil {
			return p.download(v)
		}
		return v.render(p, nil)
	}
	rt.Page(p.path, route.Methods{http.MethodGet: c.requireAccess(p.path, get)})
}

func (c *Console) mountAction(rt *route.Router, p page, verb string, act action) {
	// A refused form leaves the action's address in the browser, so a GET of it leads back to the page.
	get := func(v *visit) error { return route.SeeOther(v.w, v.r, v.pageURL()) }
	post := func(v *visit) error { return v.runAction(p, act) }
	rt.Page(p.path+"/"+verb, route.Methods{
		http.MethodGet:  c.requireAccess(p.path, get),
		http.MethodPost: c.requireAccess(p.path, post),
	})
}

// runAction runs an action of p, and redirects to the page that shows its result.
// If the action refuses the form, p is shown again with the reason.
func (v *visit) runAction(p page, act action) error {
	done, err := act(v)
	if refused := refusalOf(err); refused != nil {
		return v.render(p, refused)
	}
	if err != nil {
		return err
	}
	next := cmp.Or(done.next, v.pageURL())
	v.Sessions.SetFlash(v.w, v.user, next, session.Flash{Notice: done.notice, Secret: done.secret})
	return route.SeeOther(v.w, v.r, next)
}
