package app

import (
	"net/http"

	"github.com/usher-mcp/usher/internal/console"
	"github.com/usher-mcp/usher/internal/httpx"
	"github.com/usher-mcp/usher/internal/route"
	"github.com/usher-mcp/usher/internal/web"
)

// mountOwn adds the routes that belong neither to OAuth nor to the gateway.
func (a *App) mountOwn(rt *route.Router) {
	rt.Page("/{$}", route.Methods{http.MethodGet: a.home})
	(&console.Console{
		Config: a.cfg, Operator: a.operator, Sessions: a.sessions, Local: a.local, Authority: a.authority, Gateway: a.gateway, Log: a.log,
	}).Mount(rt)
	a.gateway.Audit = a.gateway.Audit.And(a.noteLastUse())
	rt.Mux.Handle("/healthz", rt.API(route.Methods{http.MethodGet: alive}))
	rt.Mux.Handle("/readyz", rt.API(route.Methods{http.MethodGet: a.ready}))
}

func (a *App) home(w http.ResponseWriter, r *http.Request) error {
	person, err := a.sessions.Person(r)
	if err != nil {
		return err
	}
	if err := a.authority.Sync(r.Context()); err != nil {
		return err
	}
	var page web.Home
	if person != nil {
		page.User, page.Admin, page.CSRF = person.Label(), person.IsAdmin(a.cfg.Admins), a.sessions.CSRF(w, r, person)
	}
	for _, s := range a.authority.Servers() {
		page.Servers = append(page.Servers, web.Target{Name: s.Name, URL: s.Resource})
	}
	web.Render(w, http.StatusOK, page)
	return nil
}

func alive(w http.ResponseWriter, _ *http.Request) error {
	httpx.WriteJSON(w, http.StatusOK, struct {
		Status string `json:"status"`
	}{"ok"})
	return nil
}

func (a *App) ready(w http.ResponseWriter, r *http.Request) error {
	if _, err := a.store.Revision(r.Context()); err != nil {
		return err
	}
	return alive(w, r)
}
