package authserver

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/web/route"
)

const (
	maxState       = 4 << 10
	minStrictState = 16
)

// authorize is RFC 6749 §4.1.1, in two phases. A flow exists only once its
// redirect URI is verified, and only a flow can be redirected.
func (s *Server) authorize(w http.ResponseWriter, r *http.Request) error {
	params := r.Form
	if len(params["client_id"]) > 1 || len(params["redirect_uri"]) > 1 {
		return oauth.Errorf(oauth.InvalidRequest, "client_id and redirect_uri may each be given only once")
	}
	f := &flow{ID: oauth.NewID(), ClientID: params.Get("client_id"), RedirectURI: params.Get("redirect_uri"), Expires: time.Now().Add(flowTTL).Unix()}
	if err := s.verifyRedirect(r.Context(), f); err != nil {
		return err
	}
	if err := s.readRequest(r.Context(), f, params); err != nil {
		return s.refuse(w, r, f, err)
	}
	person, err := s.Sessions.User(r)
	if err != nil {
		return err
	}
	if f.sealed, err = s.Sessions.Seal(w, r, flowPurpose, f); err != nil {
		return err
	}
	if !f.Prompts.metBy(person) || s.lacksProviderToken(r.Context(), person, f.Access) {
		return s.askToSignIn(w, r, f)
	}
	return route.SeeOther(w, r, f.at(consentPath))
}

func (s *Server) askToSignIn(w http.ResponseWriter, r *http.Request, f *flow) error {
	if f.Prompts.Silent {
		return s.refuse(w, r, f, oauth.Errorf(oauth.LoginRequired, "the user must sign in"))
	}
	return route.SeeOther(w, r, f.at(loginPath))
}

// authorizeByPost turns the request into a GET, which carries the cookies that a cross-site POST lacks.
func (s *Server) authorizeByPost(w http.ResponseWriter, r *http.Request) error {
	return route.SeeOther(w, r, authorizePath+"?"+r.Form.Encode())
}

// verifyRedirect finds f's client and checks its redirect URI. Its errors are pages.
func (s *Server) verifyRedirect(ctx context.Context, f *flow) (err error) {
	f.client, err = s.client(ctx, f.ClientID)
	if bad, ok := errors.AsType[badDocument](err); ok {
		p := route.Show("This app cannot be identified", "Its client metadata document cannot be used: "+bad.Error()+".", "Try again later, or tell the app's maker.")
		p.Code = oauth.InvalidClient
		return p
	} else if errors.Is(err, store.ErrNotFound) {
		p := route.Show("This app is not registered here", "The app sent a client id that this server does not know.",
			"In the app, remove this server or clear its saved sign-in, then reconnect: it will register again. If you were given a client id, ask the operator to check it.")
		p.Code = oauth.InvalidClient
		return p
	} else if err != nil {
		return err
	}
	if f.RedirectURI == "" && len(f.client.RedirectURIs) == 1 {
		f.RedirectURI = f.client.RedirectURIs[0]
	}
	if !oauth.MatchRedirect(f.client.RedirectURIs, f.RedirectURI) {
		return oauth.Errorf(oauth.InvalidRequest, "redirect_uri is missing, or is not one that this client registered")
	}
	// The rules may have tightened since the client was made.
	if err := s.Config.RedirectRules().Check(f.RedirectURI); err != nil {
		return oauth.Errorf(oauth.InvalidRequest, "%v", err)
	}
	f.redirect, err = url.Parse(f.RedirectURI)
	return err
}

// readRequest checks the rest of the request, and completes f.
func (s *Server) readRequest(ctx context.Context, f *flow, params url.Values) (err error) {
	state := params.Get("state")
	if len(state) > maxState {
		return oauth.Errorf(oauth.InvalidRequest, "state is longer than %d bytes", maxState)
	}
	f.State, f.Challenge = []byte(state), params.Get("code_challenge")
	if err := onceEach(params); err != nil {
		return err
	}
	switch responseType, mode := params.Get("response_type"), params.Get("response_mode"); {
	case responseType == "":
		return oauth.Errorf(oauth.InvalidRequest, "response_type is required; use code")
	case responseType != "code":
		return oauth.Errorf(oauth.UnsupportedResponseType, "response_type must be code")
	case mode != "" && mode != "query":
		return oauth.Errorf(oauth.InvalidRequest, "response_mode must be query")
	case !slices.Contains(f.client.GrantTypes, oauth.GrantCode):
		return oauth.Errorf(oauth.UnauthorizedClient, "this client does not have the grant %s", oauth.GrantCode)
	case s.Config.Authorize.RequireState && len(state) < minStrictState:
		return oauth.Errorf(oauth.InvalidRequest, "state is required, with %d characters or more", minStrictState)
	}
	if err := oauth.CheckChallenge(f.Challenge, params.Get("code_challenge_method")); err != nil {
		s.Audit.Record(ctx, audit.Event{Type: audit.InvalidPKCE, Client: f.ClientID, Detail: oauth.AsError(err).Description})
		return err
	}
	if f.Prompts, err = readPrompts(params); err != nil {
		return err
	}
	if err := s.readHint(ctx, &f.Prompts, params.Get("id_token_hint")); err != nil {
		return err
	}
	f.Authorization, err = s.requestedToKeep(ctx, f.client, params)
	f.App = f.client.App()
	return err
}
