package console

import (
	"cmp"
	"net/http"
	"strings"

	"github.com/usher-mcp/usher/internal/web"
	"github.com/usher-mcp/usher/internal/web/route"
)

// render writes the page p, with the parts that every page has. refused is nil unless a form was just refused; the page
// then gives the reason, and that form keeps what was typed.
func (v *visit) render(p page, refused *refusal) error {
	v.flash = v.Sessions.TakeFlash(v.w, v.r, v.user, v.pageURL())
	panel, err := p.panel(v)
	if missing := refusalOf(err); missing != nil {
		problem := route.Show("Not found", missing.text, "It may have been deleted. Go back, and reload the list.")
		problem.Status = http.StatusNotFound
		return problem
	}
	if err != nil {
		return err
	}

	status := http.StatusOK
	if refused != nil {
		status = refused.status
		panel.Error = refused.text
		v.refillPostedForm(panel.Sections)
	} else if panel.Error != "" { // the page has refused its own query
		status = http.StatusBadRequest
	}

	panel.Notice = v.flash.Notice
	panel.Secret = v.flash.Secret
	panel.Error = cmp.Or(panel.Error, v.flash.Error)
	panel.User = v.user.Label()
	panel.CSRF = v.csrf
	panel.Admin = v.isAdmin(v.user.User)
	if v.inAdmin() {
		panel.Tabs = tabsFor(v.path)
	}
	web.Render(v.w, v.r, status, panel)
	return nil
}

// tabsFor returns the navigation of /admin as the page at path shows it.
func tabsFor(path string) []web.Link {
	var tabs []web.Link
	for _, p := range pages {
		if p.tab == "" {
			continue
		}
		current := strings.HasPrefix(path, p.path)
		if p.path == adminPath { // every path begins with the overview's
			current = path == adminPath
		}
		tabs = append(tabs, web.Link{Text: p.tab, To: p.path, Current: current})
	}
	return tabs
}
