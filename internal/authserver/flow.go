package authserver

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/web"
	"github.com/usher-mcp/usher/internal/web/route"
)

const (
	flowTTL     = 30 * time.Minute
	flowPurpose = "flow"
	startAgain  = "Go back to the app, and connect again."
)

// flow is an authorization request on its way through sign-in and consent. It
// travels sealed to the browser that began it, so any replica can take the next step.
type flow struct {
	ID          string `json:"id"`
	Expires     int64  `json:"exp"`
	ClientID    string `json:"client"`
	RedirectURI string `json:"redirect"`
	State       []byte `json:"state,omitempty"` // any bytes, echoed exactly
	Challenge   string `json:"challenge"`
	store.Authorization
	Prompts prompts `json:"prompts,omitzero"`

	sealed   string
	client   *store.Client
	redirect *url.URL
}

// at returns the address of a page for f.
func (f *flow) at(path string) string { return path + "?flow=" + f.sealed }

// openFlow returns the request's flow, with its client and servers checked anew.
func (s *Server) openFlow(r *http.Request) (*flow, error) {
	f := &flow{sealed: r.Form.Get("flow")}
	if !s.Sessions.Open(r, flowPurpose, f.sealed, f) {
		return nil, route.Show("This sign-in began in another browser", "It can be finished only where it began, with cookies allowed.", startAgain)
	}
	if time.Now().Unix() >= f.Expires {
		return nil, route.Show("This sign-in has expired", "It was not finished in time.", startAgain)
	}
	if err := s.verifyRedirect(r.Context(), f); err != nil {
		return nil, err
	}
	if f.App != "" && f.App != f.client.App() {
		return nil, route.Show("The app has changed", "It changed its name or address while you were signing in.", startAgain)
	}
	s.unpack(r.Context(), f.Access)
	if len(s.stillAllowed(f.client, f.Authorization)) != len(f.Access) {
		return nil, route.Show("This server is no longer available", "The settings changed while you were signing in.", startAgain)
	}
	return f, nil
}

// spend ends f. Of all the attempts to end it, one succeeds.
func (s *Server) spend(r *http.Request, f *flow) error {
	err := s.Store.MarkOnce(r.Context(), "flow:"+f.ID, time.Unix(f.Expires, 0).Add(time.Minute))
	if errors.Is(err, store.ErrExists) {
		return answered()
	}
	return err
}

func answered() error {
	return route.Show("This request has been answered", "Each request can be answered only once.", "If the app is not connected, go back to it and connect again.")
}

// reply returns f's redirect URI, unchanged, with params, state and iss (RFC 9207) added.
func (s *Server) reply(f *flow, params url.Values) string {
	if len(f.State) > 0 {
		params.Set("state", string(f.State))
	}
	if s.Config.Authorize.SendIss {
		params.Set("iss", s.Config.URL)
	}
	separator := "?"
	if strings.Contains(f.RedirectURI, "?") {
		separator = "&"
	}
	// Not every client reads a plus sign as a space.
	return f.RedirectURI + separator + strings.ReplaceAll(params.Encode(), "+", "%20")
}

func (s *Server) errorReply(f *flow, e *oauth.Error) string {
	return s.reply(f, url.Values{"error": {e.Code}, "error_description": {e.Description}})
}

// refuse sends err to f's client. Anyone can register any web address or scheme, so until
// somebody has approved the client, a person must choose to go there (RFC 9700 §4.11.2).
func (s *Server) refuse(w http.ResponseWriter, r *http.Request, f *flow, err error) error {
	e := oauth.AsError(err)
	if e.Cause != nil {
		return err // a fault here: reloading the page can mend it
	}
	to, kind := s.errorReply(f, e), oauth.KindOfRedirect(f.redirect)
	if f.client.Approved || kind == oauth.RedirectLoopback {
		return route.SeeOther(w, r, to)
	}
	p := route.Show("The app was not connected", e.Description, "Follow the link only if you know this site and came from it.")
	p.Code, p.LinkHost = e.Code, f.destination()
	if kind == oauth.RedirectApp {
		p.AppLink = web.CheckedURL(to)
	} else {
		p.Link = to
	}
	return p
}

// destination returns what a person is shown of f's redirect URI.
func (f *flow) destination() string {
	switch {
	case oauth.KindOfRedirect(f.redirect) != oauth.RedirectApp:
		return oauth.Authority(f.redirect)
	case oauth.OpensWebPage(f.redirect):
		// All of it, since each browser finds the site in it in its own way. In ASCII, so that no letter imitates another.
		return strings.Trim(strconv.QuoteToASCII(f.RedirectURI), `"`)
	}
	return f.redirect.Scheme + ":" // what follows is the app's own business, and could imitate a host
}

// describe returns f as the pages show it.
func (s *Server) describe(f *flow) web.Request {
	view, kind := s.describeRequest(f.client, f.Authorization), oauth.KindOfRedirect(f.redirect)
	view.RedirectHost = f.destination()
	view.Loopback = kind == oauth.RedirectLoopback
	view.AppScheme = kind == oauth.RedirectApp
	view.OpensWebPage = oauth.OpensWebPage(f.redirect)
	return view
}

var identityWords = map[string]string{policy.OpenID: "account's id", "profile": "name", "email": "email address", "groups": "groups"}

func (s *Server) describeRequest(client *store.Client, t store.Authorization) web.Request {
	view := web.Request{ClientName: client.Name, ClientID: client.ID, SelfDeclared: client.SelfRegistered()}
	if id, err := url.Parse(client.ID); err == nil && client.Source == store.SourceDocument {
		view.VerifiedHost = oauth.Authority(id)
	}
	for _, scope := range t.Identity {
		view.Learns = append(view.Learns, identityWords[scope])
	}
	servers := s.Servers.All()
	for _, a := range t.Access {
		if server := servers.Find(a.Resource); server != nil {
			view.Targets = append(view.Targets, web.Target{Name: server.Name, URL: server.Resource, Scopes: brief(a.Scopes)})
		}
	}
	return view
}

func brief(scopes []string) string {
	const most = 8
	if len(scopes) > most {
		return fmt.Sprintf("%s and %d more", strings.Join(scopes[:most], " "), len(scopes)-most)
	}
	return strings.Join(scopes, " ")
}
