// Package console serves /account and /admin. Call Mount.
//
// A page is a function that describes it, and the actions that its forms post
// to. Changes go through package operator, as those of the command line do.
package console

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net/http"
	"strings"

	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/grants"
	"github.com/usher-mcp/usher/internal/identity"
	"github.com/usher-mcp/usher/internal/identity/session"
	"github.com/usher-mcp/usher/internal/sandbox"
	"github.com/usher-mcp/usher/internal/servers"
	"github.com/usher-mcp/usher/internal/support/limit"
	"github.com/usher-mcp/usher/internal/web"
	"github.com/usher-mcp/usher/internal/web/route"
)

// Gateway is what the pages ask about the servers behind the gateway.
type Gateway interface {
	// AwaitTools brings the catalogs of these resources up to date, within a bounded time.
	AwaitTools(ctx context.Context, resources []string)
	// Health returns nil unless the server at resourceURL is behind the gateway.
	Health(resourceURL string) *servers.Health
}

// Console holds what the pages work with.
type Console struct {
	Config    *config.Config
	Operator  *operator.Service
	Sessions  *session.Manager
	Local     *identity.Local
	Grants    *grants.Checker
	Servers   *servers.Registry
	Gateway   Gateway
	Sandboxes *sandbox.Manager
	Log       *slog.Logger
}

const (
	accountPath   = "/account"
	adminPath     = "/admin"
	clientsPath   = "/admin/clients"
	clientPath    = "/admin/clients/show"
	newClientPath = "/admin/clients/new"
	usersPath     = "/admin/users"
	userPath      = "/admin/users/show"
	newUserPath   = "/admin/users/new"
	groupsPath    = "/admin/groups"
	serversPath   = "/admin/servers"
	serverPath    = "/admin/servers/show"
	newServerPath = "/admin/servers/new"
	grantsPath    = "/admin/grants"
	auditPath     = "/admin/audit"
	exportPath    = "/admin/audit/export"
)

var tabs = []web.Link{
	{Text: "Overview", To: adminPath}, {Text: "Clients", To: clientsPath}, {Text: "Users", To: usersPath}, {Text: "Groups", To: groupsPath},
	{Text: "Servers", To: serversPath}, {Text: "Grants", To: grantsPath}, {Text: "Audit log", To: auditPath},
}

type page func(*visit) (web.Panel, error)

// actions are what a page's forms do, by the word that follows the page's path.
type actions map[string]func(*visit) (result, error)

// result ends an action. An empty to means the page that it came from.
type result struct{ notice, secret, to string }

// Mount adds the pages to rt.
func (c *Console) Mount(rt *route.Router) {
	for _, w := range Warnings(c.Config) {
		c.Log.Warn(w.Message, "setting", w.Setting)
	}
	c.mount(rt, accountPath, account, actions{"revoke": revokeOwn, "revokeall": revokeAllOwn, "password": changePassword})
	c.mount(rt, adminPath, overview, nil)
	c.mount(rt, clientsPath, clients, nil)
	c.mount(rt, newClientPath, newClient, actions{"add": addClient})
	c.mount(rt, clientPath, client, actions{
		"save": saveClient, "secret": replaceSecret, "disable": disableClient(true), "enable": disableClient(false), "revoke": revokeClient, "delete": deleteClient,
	})
	c.mount(rt, usersPath, users, nil)
	c.mount(rt, newUserPath, newUser, actions{"add": addUser})
	c.mount(rt, userPath, user, actions{
		"save": saveUser, "password": setPassword, "disable": disableUser(true), "enable": disableUser(false), "revoke": revokeUser, "delete": deleteUser,
	})
	c.mount(rt, groupsPath, groups, nil)
	c.mount(rt, serversPath, serversPage, nil)
	c.mount(rt, newServerPath, newServer, actions{"add": addServer})
	c.mount(rt, serverPath, server, actions{"verify": verifyServer, "remove": removeServer})
	c.mount(rt, grantsPath, grantsPage, actions{"revoke": revokeGrant})
	c.mount(rt, auditPath, auditLog, nil)
	rt.Page(exportPath, route.Methods{http.MethodGet: c.guarded(exportPath, export)})
	for _, path := range []string{accountPath, adminPath} {
		rt.Plain(path+"/{$}", limit.Pages, http.RedirectHandler(path, http.StatusSeeOther))
	}
}

func (c *Console) mount(rt *route.Router, path string, p page, acts actions) {
	rt.Page(path, route.Methods{http.MethodGet: c.guarded(path, func(v *visit) error { return v.show(p, nil) })})
	for verb, act := range acts {
		rt.Page(path+"/"+verb, route.Methods{
			// A refused form leaves this address in the browser.
			http.MethodGet: c.guarded(path, func(v *visit) error { return route.SeeOther(v.w, v.r, v.here()) }),
			http.MethodPost: c.guarded(path, func(v *visit) error {
				done, err := act(v)
				if refused := refusalOf(err); refused != nil {
					return v.show(p, refused)
				} else if err != nil {
					return err
				}
				to := cmp.Or(done.to, v.here())
				c.Sessions.SetFlash(v.w, v.person, to, session.Flash{Notice: done.notice, Secret: done.secret})
				return route.SeeOther(v.w, v.r, to)
			}),
		})
	}
}

// guarded is the one way into a page. It reads only the session's cookie, so no access token opens one.
func (c *Console) guarded(path string, h func(*visit) error) route.Handler {
	return func(w http.ResponseWriter, r *http.Request) (err error) {
		v := &visit{Console: c, w: w, r: r, ctx: r.Context(), path: path, query: r.URL.Query()}
		if v.person, err = c.Sessions.Require(w, r, v.here()); v.person == nil {
			return err
		}
		v.op, v.csrf = c.Operator.By(v.person.Name), c.Sessions.CSRF(w, r, v.person)
		switch {
		case !v.inAdmin():
		case !c.isAdmin(v.person.User):
			p := route.Show("This page is for administrators", "You are signed in as "+v.person.Label()+", who is not one.", "")
			if v.person.IsAdmin(c.Config.Admins) {
				p = route.Show("This page is for administrators", "Your group is among the administrators, but another provider can give the same name.",
					"The operator can tell them apart with the setting group_prefix.")
			}
			p.Status, p.CSRF = http.StatusForbidden, v.csrf
			return p
		case !v.person.SignedInRecently():
			return route.SeeOther(w, r, session.SignInPage(v.here()))
		}
		if r.Method == http.MethodPost {
			if err := c.Sessions.CheckPost(r, v.person); err != nil {
				return err
			}
		}
		if err := c.Servers.Sync(v.ctx); err != nil {
			return err
		}
		return h(v)
	}
}

// refusal is a fault in what somebody entered.
type refusal struct {
	text   string
	status int
}

func (r *refusal) Error() string { return r.text }

func refuse(text string) error { return &refusal{text, http.StatusBadRequest} }

func refusalOf(err error) *refusal {
	if e, ok := errors.AsType[operator.InputError](err); ok {
		return &refusal{sentence(e.Reason()), http.StatusBadRequest}
	}
	r, _ := errors.AsType[*refusal](err)
	return r
}

// show renders p. After a refusal, the form that was sent keeps what was typed.
func (v *visit) show(p page, refused *refusal) error {
	panel, err := p(v)
	if missing := refusalOf(err); missing != nil {
		problem := route.Show("Not found", missing.text, "It may have been deleted. Go back, and reload the list.")
		problem.Status = http.StatusNotFound
		return problem
	} else if err != nil {
		return err
	}
	if refused != nil {
		panel.Error = refused.text
		for _, s := range panel.Sections {
			if s.Form != nil && s.Form.Action == address(v.r.URL.Path, v.query) {
				refill(s.Form, v.r.PostForm)
			}
		}
	}
	flash := v.Sessions.TakeFlash(v.w, v.r, v.person, v.here())
	panel.Notice, panel.Secret = flash.Notice, flash.Secret
	panel.User, panel.CSRF, panel.Admin = v.person.Label(), v.csrf, v.isAdmin(v.person.User)
	if v.inAdmin() {
		for _, tab := range tabs {
			tab.Current = v.path == tab.To || tab.To != adminPath && strings.HasPrefix(v.path, tab.To)
			panel.Tabs = append(panel.Tabs, tab)
		}
	}
	status := http.StatusOK
	if panel.Error != "" {
		status = cmp.Or(refused, &refusal{status: http.StatusBadRequest}).status
	}
	web.Render(v.w, status, panel)
	return nil
}
