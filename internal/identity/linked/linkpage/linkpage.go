// Package linkpage is linking as a browser meets it: the forms, the page that a call hands out, and the way to a third
// party and back. Call Pages.Mount.
//
// Other pages show the same forms, which they get from Lister. Each form posts to linked.PagePath, and its result is
// a session.Flash for the page that it was on.
package linkpage

import (
	"log/slog"
	"net/http"
	"net/url"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/identity/linked"
	"github.com/usher-mcp/usher/internal/identity/linked/thirdparty"
	"github.com/usher-mcp/usher/internal/identity/session"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/support/httpx"
	"github.com/usher-mcp/usher/internal/support/limit"
	"github.com/usher-mcp/usher/internal/web"
	"github.com/usher-mcp/usher/internal/web/route"
)

// Pages holds what the routes of linking work with.
type Pages struct {
	Lister
	Store    *store.Store
	Sessions *session.Manager
	Limit    *limit.Limiter // limits how often each user links; it may be nil
	Audit    audit.Sink
	Log      *slog.Logger
}

// Mount adds the routes to rt.
func (p *Pages) Mount(rt *route.Router) {
	const get, post = http.MethodGet, http.MethodPost
	rt.Page(linked.PagePath, route.Methods{get: p.show, post: p.submit})
	rt.Page(thirdparty.CallbackPath("{server}"), route.Methods{get: p.callback})
	rt.Page(refusedPath, route.Methods{get: showRefused})
	rt.API(thirdparty.DocumentPath("{server}"), limit.Pages, route.Methods{get: p.serveDocument})
}

// noSuchServer is said alike of a server that does not exist and of one whose rules do not admit the user.
const noSuchServer = "There is no such server for you to link. " +
	"Use another account, or ask the server's administrator for access."

// show serves the page that a call hands out. Its address names only a server, so it acts for whoever is signed in.
func (p *Pages) show(w http.ResponseWriter, r *http.Request) error {
	name := r.Form.Get("server")
	if name == "" {
		return route.SeeOther(w, r, accountPath)
	}
	pageURL := linked.PagePath + "?server=" + url.QueryEscape(name)
	user, err := p.Sessions.Require(w, r, pageURL)
	if user == nil {
		return err
	}
	accounts, err := p.Named(r.Context(), user.User, []string{name})
	if err != nil {
		return err
	}
	page := NewPage(w, r, p.Sessions, user, pageURL, accounts)
	status := http.StatusOK
	if len(accounts) == 0 {
		status = http.StatusNotFound
		page.Error = noSuchServer
	}
	web.Render(w, r, status, page)
	return nil
}

// NewPage returns the page at pageURL with the forms for accounts, and with the result of the last of them.
func NewPage(
	w http.ResponseWriter, r *http.Request, sessions *session.Manager, user *session.User,
	pageURL string, accounts []web.LinkedAccount,
) web.Linking {
	flash := sessions.TakeFlash(w, r, user, pageURL)
	return web.Linking{
		LinkForms: web.LinkForms{CSRF: sessions.CSRF(w, r, user), Page: pageURL, Accounts: accounts},
		User:      user.Label(),
		Notice:    flash.Notice,
		Error:     flash.Error,
	}
}

// serveDocument serves Usher's client metadata document for one server's third party.
func (p *Pages) serveDocument(w http.ResponseWriter, r *http.Request) error {
	client := p.Links.Client(r.PathValue("server"))
	if client == nil || client.Document() == nil {
		http.NotFound(w, r)
		return nil
	}
	httpx.WriteJSON(w, http.StatusOK, client.Document())
	return nil
}
