package gateway

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/identity/linked"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/resource"
	"github.com/usher-mcp/usher/internal/support/mask"
)

// This file sends a request to a server with user_auth, with its caller's own token or key.
// Call senderFor, then send. Answering the client is left to the caller.

// errMachine is the linked.ErrNotLinked of a caller who can never link.
var errMachine = fmt.Errorf("%w: it is a machine client", linked.ErrNotLinked)

// needsUser reports whether only the user can cure err: there is no working link, or the server has refused it.
// Any other error of this file is an outage, and an *oauth.Error that names no internals.
func needsUser(err error) bool {
	return isForbidden(err) || errors.Is(err, linked.ErrNotLinked) || errors.Is(err, linked.ErrBroken)
}

// isForbidden reports whether the backend has refused one request, and not the link.
func isForbidden(err error) bool {
	_, ok := errors.AsType[*backend.ForbiddenError](err)
	return ok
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

// userSender sends one caller's requests to one server, one at a time, and all under the same link.
type userSender struct {
	server     *server
	credential linked.Credential
	identity   backend.HeaderLines // empty without identity_headers
	refused    []string            // the values that it has sent before credential's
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

// masker hides every credential that u has sent, and these others.
func (u *userSender) masker(others ...string) mask.Masker {
	return mask.New(slices.Concat(u.refused, []string{u.credential.Value}, others)...)
}

// maskBody hides the credentials in a reply that is still arriving. A stream can outlast its token, and the backend
// may quote on it the token of a later request. So each part of it is also searched for the link's latest two.
func (u *userSender) maskBody(ctx context.Context, body io.Reader, isStream bool) io.Reader {
	if !isStream || u.server.config.UserAuth.Kind != config.UserAuthOAuth {
		return u.masker().JSONReader(body)
	}
	masker := u.masker()
	latest := u.credential.Value
	return mask.ChangingJSONReader(body, func() mask.Masker {
		value := u.server.Links.LatestValue(ctx, u.credential)
		if value != "" && value != latest {
			masker = u.masker(latest, value)
			latest = value
		}
		return masker
	})
}

// send answers a 401 with one refresh and one retry, and a second one by breaking the link.
// No credential is in its error. The reply is left for the caller to mask, once it has decided on that.
func (u *userSender) send(ctx context.Context, r *backend.Request) (*http.Response, error) {
	links := u.server.Links
	reply, err := u.sendOnce(ctx, r)
	if !errors.Is(err, backend.ErrUnauthorized) {
		return reply, err
	}
	renewed, err := links.Renew(ctx, u.credential)
	if err != nil {
		return nil, u.maskError(linkError(err))
	}
	if renewed.LinkID != u.credential.LinkID { // it may be another account, for which the request was not meant
		return nil, linkError(linked.ErrSuperseded)
	}
	u.refused = append(u.refused, u.credential.Value)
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
		return nil, u.maskError(err)
	}
	if isEncoded(reply) {
		_ = reply.Body.Close()
		return nil, backend.BadGateway("%s answered in an encoding in which a user's credential cannot be hidden; "+
			"it must send plain text or gzip", s.backend.info.Name)
	}
	if reply.StatusCode < http.StatusMultipleChoices {
		s.Links.NoteAccepted(ctx, used)
		s.backend.noteListingsRevision(r)
	}
	reply.Body = maskedErrors{ReadCloser: reply.Body, sender: u}
	return reply, nil
}

// maskHeader hides the credentials in the values with these names. It changes no slice, since those may be shared.
func (u *userSender) maskHeader(h http.Header, names ...string) {
	masker := u.masker()
	for _, name := range names {
		values := slices.Clone(h[name])
		for i, value := range values {
			values[i] = masker.Text(value)
		}
		if values != nil {
			h[name] = values
		}
	}
}

// maskError returns err itself unless it quotes a credential.
func (u *userSender) maskError(err error) error {
	masker := u.masker()
	text := masker.Text(err.Error())
	if text == err.Error() || needsUser(err) || errors.Is(err, backend.ErrUnauthorized) {
		return err
	}
	refusal, ok := errors.AsType[*oauth.Error](err)
	if !ok || refusal.Cause == nil {
		return errors.New(text)
	}
	masked := *refusal
	masked.Cause = errors.New(masker.Text(refusal.Cause.Error()))
	return &masked
}

// maskedErrors is a body whose errors hold no credential. That of a malformed trailer, for one, quotes the line.
type maskedErrors struct {
	io.ReadCloser
	sender *userSender
}

func (b maskedErrors) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		err = b.sender.maskError(err)
	}
	return n, err
}
