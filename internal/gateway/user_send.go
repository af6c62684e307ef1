package gateway

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/identity/linked"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/resource"
)

// This file sends a request to a server with user_auth, with its caller's own token or key.
// It says nothing to any client.

// errMachine is the linked.ErrNotLinked of a caller who can never link.
var errMachine = fmt.Errorf("%w: it is a machine client", linked.ErrNotLinked)

// needsUser reports whether only the user can cure err: there is no working link, or the server has refused it.
// Any other error of this file is an outage, and an *oauth.Error that names no internals.
func needsUser(err error) bool {
	_, isForbidden := errors.AsType[*backend.ForbiddenError](err)
	return isForbidden || errors.Is(err, linked.ErrNotLinked) || errors.Is(err, linked.ErrBroken)
}

// linkError makes an error of package linked fit for a client. Its chain is cut, because it may hold the
// third party's *oauth.Error, whose status could sign the client out.
func linkError(err error) error {
	if err == nil || needsUser(err) {
		return err
	}
	return oauth.Unavailable(errors.New("cannot use a user's link: " + err.Error()))
}

// checkLink returns the error that senderFor is sure to return, or nil. It refreshes nothing.
func (s *server) checkLink(ctx context.Context, caller *resource.Caller) error {
	if caller.Machine != "" {
		return errMachine
	}
	return linkError(s.Links.Check(ctx, caller.Subject, s.name, s.config))
}

// sendAsCaller is Backend.Send for a server with user_auth. It fills in r's Credential and Identity.
func (s *server) sendAsCaller(ctx context.Context, r *backend.Request) (*http.Response, error) {
	sender, err := s.senderFor(ctx, r.Caller)
	if err != nil {
		return nil, err
	}
	return sender.send(ctx, r)
}

// userSender sends one caller's requests to one server, one at a time, and all under the same link.
type userSender struct {
	server     *server
	credential linked.Credential
	identity   backend.HeaderLines // empty without identity_headers
}

// senderFor fetches the caller's credential, which may refresh it.
func (s *server) senderFor(ctx context.Context, caller *resource.Caller) (*userSender, error) {
	if caller.Machine != "" {
		return nil, errMachine
	}
	credential, err := s.Links.Credential(ctx, caller.Subject, s.name, s.config)
	if err != nil {
		return nil, linkError(err)
	}
	u := &userSender{server: s, credential: credential}
	if !s.config.UserAuth.IdentityHeaders {
		return u, nil
	}
	u.identity, err = s.identities.header(ctx, caller)
	return u, linkError(err)
}

// send answers a 401 with one refresh and one retry, and a second one by breaking the link.
func (u *userSender) send(ctx context.Context, r *backend.Request) (*http.Response, error) {
	links := u.server.Links
	reply, err := u.sendOnce(ctx, r)
	if !errors.Is(err, backend.ErrUnauthorized) {
		return reply, err
	}
	renewed, err := links.Renew(ctx, u.credential)
	if err != nil {
		return nil, linkError(err)
	}
	if renewed.LinkID != u.credential.LinkID { // it may be another account, for which the request was not meant
		return nil, linkError(linked.ErrSuperseded)
	}
	u.credential = renewed
	reply, err = u.sendOnce(ctx, r)
	if errors.Is(err, backend.ErrUnauthorized) {
		return nil, linkError(links.Break(ctx, u.credential))
	}
	return reply, err
}

// sendOnce also tells the link what the backend has made of its credential.
func (u *userSender) sendOnce(ctx context.Context, r *backend.Request) (*http.Response, error) {
	s := u.server
	used := u.credential
	r.Identity = u.identity
	r.Credential = &backend.Credential{
		Value:       used.Value,
		LinkID:      used.LinkID,
		IsWithdrawn: func(ctx context.Context) bool { return s.Links.IsWithdrawn(ctx, used) },
	}
	reply, err := s.backend.Send(ctx, r)
	if refusal, ok := errors.AsType[*backend.ForbiddenError](err); ok && refusal.LacksScope {
		_ = s.Links.NoteMissingScopes(ctx, used, refusal.Scopes) // after a failure, the next such call notes them
	}
	if err != nil {
		return nil, err
	}
	if reply.StatusCode < http.StatusMultipleChoices {
		s.Links.NoteAccepted(ctx, used)
	}
	return reply, nil
}
