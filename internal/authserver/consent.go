package authserver

import (
	"context"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/route"
	"github.com/usher-mcp/usher/internal/session"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/web"
)

func (s *Server) showConsent(w http.ResponseWriter, r *http.Request) error {
	f, person, err := s.awaitingDecision(w, r)
	if person == nil {
		return err
	}
	remembered, err := s.remembered(r.Context(), f, person)
	if err != nil {
		return err
	}
	if remembered {
		return s.allow(w, r, f, person, f.Access, "remembered: ")
	}
	web.Render(w, http.StatusOK, web.Consent{
		CSRF: s.Sessions.CSRF(w, r, person), Flow: f.sealed, User: person.Name, Request: s.describe(f), Servers: s.choices(f.Access),
	})
	return nil
}

// awaitingDecision returns the request's flow and who decides on it. Without
// a person it has either failed or sent the browser to sign in.
func (s *Server) awaitingDecision(w http.ResponseWriter, r *http.Request) (*flow, *session.Person, error) {
	f, err := s.openFlow(r)
	if err != nil {
		return nil, nil, err
	}
	person, err := s.Sessions.Person(r)
	if person == nil && err == nil {
		err = route.SeeOther(w, r, f.at(loginPath))
	}
	return f, person, err
}

// remembered reports whether a live grant shows that person has allowed all of f before.
// Any program can pose as a public client on loopback or an app scheme (RFC 8252 §8.6).
func (s *Server) remembered(ctx context.Context, f *flow, person *session.Person) (bool, error) {
	if f.client.Public() && oauth.KindOfRedirect(f.redirect) != oauth.RedirectWeb {
		return false, nil
	}
	grants, err := s.Store.Grants(ctx, store.GrantFilter{UserID: person.ID, ClientID: f.ClientID}, store.Page{Limit: 20})
	return slices.ContainsFunc(grants, func(g *store.Grant) bool {
		return g.RedirectURI == f.RedirectURI && s.Authority.Servers().Covers(g.Access, f.Access)
	}), err
}

func (s *Server) decide(w http.ResponseWriter, r *http.Request) error {
	f, person, err := s.awaitingDecision(w, r)
	if person == nil {
		return err
	}
	if err := s.Sessions.CheckPost(r, person); err != nil {
		return err
	}
	decision := r.PostForm.Get("decision")
	if decision != "allow" && decision != "deny" {
		return oauth.Errorf(oauth.InvalidRequest, "decision must be allow or deny")
	}
	if access := s.chosen(f.Access, r.PostForm["scope"]); decision == "allow" && len(access) > 0 {
		return s.allow(w, r, f, person, access, "")
	}
	if err := s.spend(r, f); err != nil {
		return err
	}
	s.Audit.Record(r.Context(), audit.Event{Type: audit.ConsentDenied, User: person.Name, Client: f.ClientID, Server: serversOf(f.Access)})
	return s.refuse(w, r, f, oauth.Errorf(oauth.AccessDenied, "the user did not allow access"))
}

// allow ends f with a code for access.
func (s *Server) allow(w http.ResponseWriter, r *http.Request, f *flow, person *session.Person, access []policy.Access, how string) error {
	ctx := r.Context()
	if err := s.spend(r, f); err != nil {
		return err
	}
	if !f.client.Approved {
		err := s.Store.UpdateClient(ctx, f.ClientID, func(c *store.Client) error {
			c.Approved, c.ExpiresAt = true, time.Time{} // a client that was ever used is never pruned
			return nil
		})
		if err != nil {
			return err
		}
	}
	code := oauth.NewSecret()
	err := s.Store.AddCode(ctx, &store.Code{
		Hash: oauth.Hash(code), UserID: person.ID, ClientID: f.ClientID, ExpiresAt: time.Now().Add(s.Config.Tokens.CodeTTL),
		RedirectURI: f.RedirectURI, Challenge: f.Challenge, Access: access, Asked: f.Asked,
	})
	if err != nil {
		return err
	}
	s.Audit.Record(ctx, audit.Event{
		Type: audit.ConsentGranted, User: person.Name, Client: f.ClientID, Server: serversOf(access), Detail: how + s.Authority.Servers().Spell(access),
	})
	return route.SeeOther(w, r, s.reply(f, url.Values{"code": {code}}))
}

func serversOf(access []policy.Access) string { return strings.Join(policy.Resources(access), " ") }
