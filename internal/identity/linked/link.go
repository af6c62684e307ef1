package linked

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/identity/linked/thirdparty"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/store"
)

const (
	// MaxKeyLength is the most bytes that a key may have.
	MaxKeyLength = 16 << 10
	// revokeTimeout is how long a user who unlinks waits for the third party.
	revokeTimeout = 10 * time.Second
)

// Attempt is a link by OAuth that has begun. It holds secrets, and travels as JSON. Whoever keeps it must bind it to
// its state and to the browser, and must let it be finished only once.
type Attempt struct {
	UserID string             `json:"user"`
	Server string             `json:"server"`
	Digest string             `json:"digest"` // of the backend's URL
	Client thirdparty.Attempt `json:"client"`

	ExtraScopes []string `json:"extra_scopes,omitempty"` // see record
}

// Errors of Finish.
var (
	ErrOtherUser     = errors.New("the link was begun by another user")
	ErrServerChanged = errors.New("the server's settings have changed meanwhile")
)

// Begin returns the address of the third party's page.
// A user who links again is also asked for the scopes that the backend has missed.
func (s *Service) Begin(ctx context.Context, userID, server, state string) (page string, _ Attempt, _ error) {
	t := s.target(server)
	if t.client == nil {
		return "", Attempt{}, ErrNoSuchServer
	}
	attempt := Attempt{UserID: userID, Server: server, Digest: oauth.Hash(t.settings.Backend)}
	old, err := s.load(ctx, t, userID)
	if err == nil {
		attempt.ExtraScopes = old.nextExtraScopes()
	} else if !errors.Is(err, ErrNotLinked) {
		return "", Attempt{}, err
	}
	page, attempt.Client, err = t.client.Begin(ctx, state, attempt.ExtraScopes)
	if err != nil {
		return "", Attempt{}, err
	}
	return page, attempt, nil
}

// Finish redeems the third party's response, whose state the caller has checked. userID is who is signed in now.
func (s *Service) Finish(ctx context.Context, userID string, attempt Attempt, response url.Values) error {
	if userID != attempt.UserID {
		return ErrOtherUser
	}
	t := s.target(attempt.Server)
	if t.client == nil || oauth.Hash(t.settings.Backend) != attempt.Digest {
		return ErrServerChanged
	}
	ctx = context.WithoutCancel(ctx) // the code works only once
	login, err := t.client.Finish(ctx, attempt.Client, response)
	isScopeRefused := errors.Is(err, thirdparty.ErrRefused) && response.Get("error") == oauth.InvalidScope
	if isScopeRefused && len(attempt.ExtraScopes) > 0 {
		return errors.Join(err, s.forgetExtraScopes(ctx, t, userID))
	}
	if err != nil {
		return err
	}
	// The tokens of an earlier link are dropped, and not revoked: many issuers would end the new ones with them.
	return s.replace(ctx, t, userID, record{Login: login, ExtraScopes: attempt.ExtraScopes})
}

// forgetExtraScopes has the next link ask only for the usual scopes. Otherwise one that the issuer refuses would
// make each try fail.
func (s *Service) forgetExtraScopes(ctx context.Context, t target, userID string) error {
	old, err := s.load(ctx, t, userID)
	if err != nil {
		return err
	}
	return s.update(ctx, old.credential(t), func(l *link) (bool, error) {
		l.ExtraScopes = nil
		l.MissingScopes = nil
		return true, nil
	})
}

// KeyError says why a key cannot be used, in words for its user. It does not quote the key.
type KeyError string

func (e KeyError) Error() string { return string(e) }

// SetKey stores a user's key for a server with user_auth.secret, without the spaces around it.
func (s *Service) SetKey(ctx context.Context, userID, server, pasted string) error {
	t := s.target(server)
	if t.settings.UserAuth.Kind != config.UserAuthSecret {
		return ErrNoSuchServer
	}
	key := strings.TrimSpace(pasted)
	if err := checkKey(key); err != nil {
		return err
	}
	return s.replace(ctx, t, userID, record{Key: key})
}

// checkKey refuses what would not arrive as it is, in a header or in a variable.
func checkKey(key string) error {
	switch {
	case key == "":
		return KeyError("The key is empty.")
	case len(key) > MaxKeyLength:
		return KeyError(fmt.Sprintf("The key is longer than %d KiB.", MaxKeyLength>>10))
	case strings.ContainsFunc(key, func(r rune) bool { return r < ' ' || r > '~' }):
		return KeyError("The key has a line break, or another character that is not plain ASCII. Copy it again.")
	}
	return nil
}

// replace stores a new link, in place of any that the user had to t.
func (s *Service) replace(ctx context.Context, t target, userID string, r record) (err error) {
	r.LinkedAt = time.Now()
	row := &store.Link{UserID: userID, Server: t.name, ID: oauth.NewID()}
	row.Sealed, err = s.seal(t, row, r)
	if err != nil {
		return err
	}
	if err := s.Store.SetLink(ctx, row); err != nil {
		return err
	}
	s.recordEvent(ctx, t, userID, "linked", "")
	return nil
}

// Unlinked says what became of a link's tokens at the third party. Neither field is set for a key or a void link.
type Unlinked struct {
	Revoked    bool
	NotRevoked error // the cause, for the operator; the tokens are deleted all the same
}

// Unlink deletes a user's link, also to a server that is gone, and then revokes its tokens where it can.
// The error is ErrNotLinked if there is none.
func (s *Service) Unlink(ctx context.Context, userID, server string) (Unlinked, error) {
	ctx = context.WithoutCancel(ctx)
	row, err := s.Store.DeleteLink(ctx, userID, server)
	if errors.Is(err, store.ErrNotFound) {
		return Unlinked{}, ErrNotLinked
	}
	if err != nil {
		return Unlinked{}, err
	}
	t := s.target(server)
	deleted, err := s.open(t, row)
	if err != nil || deleted.Login == nil {
		s.recordEvent(ctx, t, userID, "unlinked", "")
		return Unlinked{}, nil
	}
	if err := revoke(ctx, t, deleted.Login); err != nil {
		s.recordEvent(ctx, t, userID, "unlinked, but not revoked at the third party", err.Error())
		return Unlinked{NotRevoked: err}, nil
	}
	s.recordEvent(ctx, t, userID, "unlinked, and revoked at the third party", "")
	return Unlinked{Revoked: true}, nil
}

func revoke(ctx context.Context, t target, login *thirdparty.Login) error {
	ctx, cancel := context.WithTimeout(ctx, revokeTimeout)
	defer cancel()
	return t.client.Revoke(ctx, login)
}

// recordEvent audits what has become of a user's link.
func (s *Service) recordEvent(ctx context.Context, t target, userID, detail, reason string) {
	name := userID
	if user, err := s.Store.User(ctx, userID); err == nil {
		name = user.Name
	}
	s.Audit.Record(ctx, audit.Event{
		Type:   audit.LinkChanged,
		User:   name,
		Server: t.resource,
		Detail: detail,
		Reason: t.settings.Secrets.Hide(reason),
	})
}
