package authserver

import (
	"context"
	"crypto/rand"
	"errors"
	"math/big"
	"net/http"
	"strings"
	"time"
	"unicode"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/support/httpx"
)

const (
	// userCodeLetters has no vowels, so that no code is a word (RFC 8628 §6.1).
	userCodeLetters = "BCDFGHJKLMNPQRSTVWXZ"
	userCodeLength  = 8
	pollInterval    = 5 * time.Second
	maxPollInterval = time.Minute
	pollJitter      = time.Second
)

func newUserCode() string {
	code := make([]byte, userCodeLength)
	for i := range code {
		n, _ := rand.Int(rand.Reader, big.NewInt(int64(len(userCodeLetters)))) // never fails
		code[i] = userCodeLetters[n.Int64()]
	}
	return tidyUserCode(string(code))
}

// tidyUserCode returns a code as it is shown, whatever case, spaces and dashes it was typed with.
func tidyUserCode(typed string) string {
	code := strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToUpper(r)
		}
		return -1
	}, typed)
	if runes := []rune(code); len(runes) == userCodeLength {
		return string(runes[:userCodeLength/2]) + "-" + string(runes[userCodeLength/2:])
	}
	return code
}

// userCodeKey is keyed, because a plain hash of so short a code could be reversed.
func (s *Server) userCodeKey(code string) string { return s.Root.For("user codes").MAC(code) }

// authorizeDevice is RFC 8628 §3.1.
func (s *Server) authorizeDevice(w http.ResponseWriter, r *http.Request) error {
	ctx := r.Context()
	req, err := s.authenticate(w, r)
	if err != nil {
		return err
	}
	if err := s.mayUse(req.client, oauth.GrantDevice); err != nil {
		return err
	}
	if err := s.Registrations.Take(ctx, httpx.Network(ctx)); err != nil {
		return err
	}
	ttl := s.Config.Tokens.DeviceTTL
	reply := oauth.DeviceResponse{DeviceCode: oauth.NewSecret(), URI: s.Config.URL + devicePath, ExpiresIn: int64(ttl.Seconds()), Interval: int64(pollInterval.Seconds())}
	d := &store.Device{Hash: oauth.Hash(reply.DeviceCode), ClientID: req.client.ID, Address: httpx.Address(ctx), ExpiresAt: time.Now().Add(ttl), Interval: pollInterval}
	if d.Authorization, err = s.requestedToKeep(ctx, req.client, req.form); err != nil {
		return err
	}
	for err = store.ErrExists; errors.Is(err, store.ErrExists); err = s.Store.AddDevice(ctx, d) {
		reply.UserCode = newUserCode()
		d.UserCode = s.userCodeKey(reply.UserCode)
	}
	if errors.Is(err, store.ErrTooLarge) {
		return oauth.Errorf(oauth.InvalidScope, "the scope is too long; ask for fewer scopes")
	} else if err != nil {
		return err
	}
	reply.CompleteURI = reply.URI + "?user_code=" + reply.UserCode
	httpx.WriteJSON(w, http.StatusOK, reply)
	return nil
}

// redeemDevice is RFC 8628 §3.4.
func (s *Server) redeemDevice(ctx context.Context, req *request) (*oauth.TokenResponse, error) {
	secret, err := req.required("device_code")
	if err != nil {
		return nil, err
	}
	d, err := s.Store.Device(ctx, oauth.Hash(secret))
	switch {
	case errors.Is(err, store.ErrNotFound) || err == nil && d.ClientID != req.client.ID:
		return nil, s.badGrant(ctx, req, audit.AuthFailure, "the device code is unknown, or belongs to another client")
	case err != nil:
		return nil, err
	case !time.Now().Before(d.ExpiresAt):
		return nil, oauth.Errorf(oauth.ExpiredToken, "the device code has expired; start again")
	case !d.Answered:
		return nil, s.keepWaiting(ctx, d)
	}
	code, err := s.Store.Code(ctx, d.CodeHash())
	if errors.Is(err, store.ErrNotFound) {
		return nil, oauth.Errorf(oauth.AccessDenied, "the user did not allow access")
	} else if err != nil {
		return nil, err
	}
	// A second use revokes nothing: the code never passed through a browser, and polls can overlap.
	if code.GrantID == "" {
		if reply, err := s.redeem(ctx, req, code); !errors.Is(err, store.ErrExists) {
			return reply, err
		}
	}
	return nil, s.badGrant(ctx, req, audit.CodeReuse, "the device code has been used before")
}

func (s *Server) keepWaiting(ctx context.Context, d *store.Device) error {
	early := time.Since(d.PolledAt) < d.Interval-pollJitter
	if !early || d.Interval < maxPollInterval { // so that a flood of polls is no flood of writes
		err := s.Store.UpdateDevice(ctx, d.Hash, func(d *store.Device) {
			if early = time.Since(d.PolledAt) < d.Interval-pollJitter; early {
				d.Interval = min(d.Interval+pollInterval, maxPollInterval)
			}
			d.PolledAt = time.Now()
		})
		if err != nil {
			return err
		}
	}
	if early {
		return oauth.Errorf(oauth.SlowDown, "wait 5 seconds longer between requests")
	}
	return oauth.Errorf(oauth.AuthorizationPending, "the user has not answered yet")
}
