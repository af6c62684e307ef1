package authserver

import (
	"net/http"
	"net/url"

	"github.com/usher-mcp/usher/internal/identity/linked/linkpage"
	"github.com/usher-mcp/usher/internal/identity/session"
	"github.com/usher-mcp/usher/internal/web"
)

// A device gets its access as soon as it is allowed, since its request would expire while its user links.
// So the page for linking that follows needs no state: its address names the servers.
const (
	deviceAllowedURL = devicePath + "?done=allow"
	unlinkedParam    = "link"
)

// afterDeviceAllowed returns the address of the page that follows Allow. unlinked names the servers still to link.
func afterDeviceAllowed(unlinked []string) string {
	if len(unlinked) == 0 {
		return deviceAllowedURL
	}
	return devicePath + "?" + url.Values{unlinkedParam: unlinked}.Encode()
}

func (p *devicePage) showLinking(w http.ResponseWriter, r *http.Request, user *session.User) error {
	names := r.Form[unlinkedParam]
	accounts, err := p.links.AfterConsent(r.Context(), user.User, names)
	if err != nil {
		return err
	}
	page := linkpage.NewPage(w, r, p.sessions, user, afterDeviceAllowed(names), accounts)
	page.Consented = &web.Consented{Action: devicePath}
	web.Render(w, r, http.StatusOK, page)
	return nil
}
