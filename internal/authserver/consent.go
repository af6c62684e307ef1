package authserver

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/identity/session"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/web"
	"github.com/usher-mcp/usher/internal/web/route"
)

func (s *Server) showConsent(w http.ResponseWriter, r *http.Request) error {
	f, person, err := s.awaitingDecision(w, r)
	if person == nil {
		return err
	}
	ctx := r.Context()
	s.AwaitTools(ctx, policy.Resources(f.Access))
	o := s.offer(person.User, f.Access)
	if len(o.access) == 0 && !f.Prompts.Silent {
		return s.notAdmitted(w, r, f, person)
	}
	grants, err := s.Store.Grants(ctx, store.GrantFilter{UserID: person.ID, ClientID: f.ClientID}, store.Page{Limit: 20})
	if err != nil {
		return err
	}
	if f.remembered(grants, o) {
		return s.allow(w, r, f, person, o.access, "remembered: ")
	}
	if f.Prompts.Silent {
		return s.refuse(w, r, f, oauth.Errorf(oauth.ConsentRequired, "the user must be asked"))
	}
	var before []policy.Access
	if len(grants) > 0 {
		before = grants[0].Access
	}
	web.Render(w, http.StatusOK, web.Consent{
		CSRF: s.Sessions.CSRF(w, r, person), Flow: f.sealed, User: person.Label(), Request: s.describe(f), Servers: o.choices(r, f.at(consentPath), before),
	})
	return nil
}

// notAdmitted tells person that no rule gives them anything that f asks for.
func (s *Server) notAdmitted(w http.ResponseWriter, r *http.Request, f *flow, person *session.User) error {
	p := s.noAccess(r.Context(), person, f.client, f.Access)
	p.CSRF, p.Flow = s.Sessions.CSRF(w, r, person), f.sealed
	if oauth.KindOfRedirect(f.redirect) != oauth.RedirectApp {
		p.Link, p.LinkHost = s.reply(f, url.Values{"error": {oauth.AccessDenied}}), oauth.Authority(f.redirect)
	}
	return p
}

func (s *Server) noAccess(ctx context.Context, person *session.User, client *store.Client, asked []policy.Access) *route.Problem {
	s.Audit.Record(ctx, audit.Event{Type: audit.ConsentDenied, User: person.Name, Client: client.ID, Server: serversOf(asked), Detail: "by policy"})
	p := route.Show("You do not have access", fmt.Sprintf("%s is not allowed to use what the app asked for on %s.", person.Label(), serversOf(asked)),
		"Ask the server's administrator for access, or use another account.")
	p.Status, p.Code = http.StatusForbidden, oauth.AccessDenied
	return p
}

// awaitingDecision returns the request's flow and who decides on it. Without
// a person it has either failed or sent the browser to sign in.
func (s *Server) awaitingDecision(w http.ResponseWriter, r *http.Request) (*flow, *session.User, error) {
	f, err := s.openFlow(r)
	if err != nil {
		return nil, nil, err
	}
	person, err := s.Sessions.User(r)
	if f.Prompts.signedInAsAnother(person) {
		refusal := oauth.Errorf(oauth.LoginRequired, "the user who signed in is not the one whom id_token_hint names")
		return nil, nil, s.refuse(w, r, f, refusal)
	}
	if err == nil && !f.Prompts.metBy(person) {
		return nil, nil, s.askToSignIn(w, r, f)
	}
	return f, person, err
}

// remembered reports whether one of a person's live grants shows that they have allowed all of o before.
// Any program can pose as a public client on loopback or an app scheme (RFC 8252 §8.6).
func (f *flow) remembered(grants []*store.Grant, o offer) bool {
	if f.Prompts.Ask || len(o.access) == 0 || f.client.Public() && oauth.KindOfRedirect(f.redirect) != oauth.RedirectWeb {
		return false
	}
	return slices.ContainsFunc(grants, func(g *store.Grant) bool {
		sameApp := g.RedirectURI == f.RedirectURI && g.App == f.App // a registration can take another's name
		return sameApp && o.servers.CoversAccess(g.Access, o.access) &&
			len(policy.Union(g.Forwards, o.forwards()...)) == len(g.Forwards) && len(policy.Union(g.Identity, f.Identity...)) == len(g.Identity)
	})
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
	if access := s.offer(person.User, f.Access).chosen(r.PostForm); decision == "allow" && len(access) > 0 {
		return s.allow(w, r, f, person, access, "")
	}
	if err := s.spend(r, f); err != nil {
		return err
	}
	s.Audit.Record(r.Context(), audit.Event{Type: audit.ConsentDenied, User: person.Name, Client: f.ClientID, Server: serversOf(f.Access)})
	denial := oauth.Errorf(oauth.AccessDenied, "the user did not allow access")
	if oauth.KindOfRedirect(f.redirect) == oauth.RedirectApp && !oauth.OpensWebPage(f.redirect) {
		return route.SeeOther(w, r, s.errorReply(f, denial)) // the person has seen which app waits for the answer
	}
	return s.refuse(w, r, f, denial)
}

// allow ends f with a code for access.
func (s *Server) allow(w http.ResponseWriter, r *http.Request, f *flow, person *session.User, access []policy.Access, how string) error {
	ctx := r.Context()
	if err := s.spend(r, f); err != nil {
		return err
	}
	if err := s.approve(ctx, f.client); err != nil {
		return err
	}
	secret := oauth.NewSecret()
	code := &store.Code{
		Hash: oauth.Hash(secret), UserID: person.ID, ClientID: f.ClientID, ExpiresAt: time.Now().Add(s.Config.Tokens.CodeTTL),
		RedirectURI: f.RedirectURI, Challenge: f.Challenge, Nonce: f.Prompts.Nonce, Authorization: s.consented(person, f.Authorization, access),
	}
	if err := s.Store.AddCode(ctx, code); err != nil {
		return err
	}
	s.recordConsent(ctx, person, code, how)
	return route.SeeOther(w, r, s.reply(f, url.Values{"code": {secret}}))
}

// consented returns the terms of a request of which person has allowed access.
func (s *Server) consented(person *session.User, t store.Authorization, access []policy.Access) store.Authorization {
	t.Access, t.Forwards, t.SignedIn = access, s.offer(person.User, access).forwards(), person.Since
	return t
}

func (s *Server) recordConsent(ctx context.Context, person *session.User, code *store.Code, how string) {
	s.Audit.Record(ctx, audit.Event{
		Type: audit.ConsentGranted, User: person.Name, Client: code.ClientID, Server: serversOf(code.Access), Detail: how + s.Servers.All().FormatScope(code.Access),
	})
}

func serversOf(access []policy.Access) string { return strings.Join(policy.Resources(access), " ") }
