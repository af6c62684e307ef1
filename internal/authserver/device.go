package authserver

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"net/http"
	"net/url"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/identity/session"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/support/httpx"
	"github.com/usher-mcp/usher/internal/web"
	"github.com/usher-mcp/usher/internal/web/route"
)

func devicePage(code string) string {
	if code == "" {
		return devicePath
	}
	return devicePath + "?user_code=" + url.QueryEscape(code)
}

// showDevice is RFC 8628 §3.3. However the code arrives, nothing is approved before this page has shown what it is for.
func (s *Server) showDevice(w http.ResponseWriter, r *http.Request) error {
	code := tidyUserCode(r.Form.Get("user_code"))
	person, err := s.Sessions.Require(w, r, devicePage(code))
	if person == nil {
		return err
	}
	if code == "" {
		done := r.Form.Get("done")
		web.Render(w, http.StatusOK, web.Device{CSRF: s.Sessions.CSRF(w, r, person), User: person.Label(), Allowed: done == "allow", Denied: done == "deny"})
		return nil
	}
	d, client, err := s.waitingDevice(w, r, person, code)
	if d == nil {
		return err
	}
	requested := d.ExpiresAt.Add(-s.Config.Tokens.DeviceTTL)
	if person.Since.Before(requested) && s.lacksProviderToken(r.Context(), person, d.Access) {
		return route.SeeOther(w, r, session.SignInPage(devicePage(code)))
	}
	s.AwaitTools(r.Context(), policy.Resources(d.Access))
	o := s.offer(person.User, s.stillAllowed(client, d.Authorization))
	if len(o.access) == 0 {
		if err := s.answerDevice(r.Context(), d, nil); err != nil {
			return err
		}
		p := s.noAccess(r.Context(), person, client, d.Access)
		p.Advice, p.CSRF = "Ask the server's administrator for access, or use another account. Then start again on your device.", s.Sessions.CSRF(w, r, person)
		return p
	}
	web.Render(w, http.StatusOK, web.Consent{
		CSRF: s.Sessions.CSRF(w, r, person), User: person.Label(), Request: s.describeRequest(client, d.Authorization), Servers: o.choices(r, devicePage(code), nil),
		Device: &web.DeviceRequest{Code: code, Address: d.Address, Page: devicePage(code)},
	})
	return nil
}

func (s *Server) decideDevice(w http.ResponseWriter, r *http.Request) error {
	ctx, code, decision := r.Context(), tidyUserCode(r.PostForm.Get("user_code")), r.PostForm.Get("decision")
	person, err := s.Sessions.Require(w, r, devicePage(code))
	if person == nil {
		return err
	}
	if err := s.Sessions.CheckPost(r, person); err != nil {
		return err
	}
	if decision != "allow" && decision != "deny" {
		return route.SeeOther(w, r, devicePage(code))
	}
	d, client, err := s.waitingDevice(w, r, person, code)
	if d == nil {
		return err
	}
	var approval *store.Code
	if access := s.offer(person.User, s.stillAllowed(client, d.Authorization)).chosen(r.PostForm); decision == "allow" && len(access) > 0 {
		if err := s.approve(ctx, client); err != nil {
			return err
		}
		approval = &store.Code{Hash: d.CodeHash(), UserID: person.ID, ClientID: client.ID, ExpiresAt: d.ExpiresAt, Authorization: s.consented(person, d.Authorization, access)}
	}
	if err := s.answerDevice(ctx, d, approval); err != nil {
		return err
	}
	if approval == nil {
		s.Audit.Record(ctx, audit.Event{Type: audit.ConsentDenied, User: person.Name, Client: client.ID, Server: serversOf(d.Access), Detail: "device"})
		return route.SeeOther(w, r, devicePath+"?done=deny")
	}
	s.recordConsent(ctx, person, approval, "device: ")
	return route.SeeOther(w, r, devicePath+"?done=allow")
}

func (s *Server) answerDevice(ctx context.Context, d *store.Device, approval *store.Code) error {
	err := s.Store.AnswerDevice(ctx, d.Hash, approval)
	if errors.Is(err, store.ErrExists) {
		return answered()
	}
	return err
}

// waitingDevice finds the request with this user code. Without one it has either failed or asked for the code again.
func (s *Server) waitingDevice(w http.ResponseWriter, r *http.Request, person *session.User, code string) (*store.Device, *store.Client, error) {
	d, wait, err := s.guess(r.Context(), person, code)
	var client *store.Client
	if d != nil {
		client, err = s.client(r.Context(), d.ClientID)
	}
	page, status := web.Device{Code: code, User: person.Label()}, http.StatusBadRequest
	switch {
	case wait > 0:
		httpx.SetRetryAfter(w, wait)
		page.Error, status = fmt.Sprintf("Too many wrong codes. Try again in %.0f seconds.", math.Ceil(wait.Seconds())), http.StatusTooManyRequests
	case errors.Is(err, store.ErrNotFound):
		page.Error = "This code is wrong, has expired, or has been used. Check what your device shows."
	case err != nil:
		return nil, nil, err
	default:
		s.unpack(r.Context(), d.Access)
		return d, client, nil
	}
	page.CSRF = s.Sessions.CSRF(w, r, person)
	web.Render(w, status, page)
	return nil, nil, nil
}

// guess looks a code up, unless the person or their address has tried too many wrong ones (RFC 8628 §5.1).
func (s *Server) guess(ctx context.Context, person *session.User, code string) (_ *store.Device, wait time.Duration, err error) {
	var throttles []store.Throttle
	if l := s.Config.RateLimits; l.Enabled {
		const sharers = 10 // of one address
		interval := time.Duration(float64(time.Second) / l.SignIn.Rate)
		throttles = []store.Throttle{
			{Name: "device user:" + person.ID, Interval: interval, Burst: l.SignIn.Burst},
			{Name: "device address:" + oauth.Hash(httpx.Network(ctx)), Interval: interval / sharers, Burst: l.SignIn.Burst * sharers},
		}
	}
	s.guessing.Lock()
	defer s.guessing.Unlock()
	for _, t := range throttles {
		if wait, err = s.Store.ThrottleDelay(ctx, t); wait > 0 || err != nil {
			return nil, wait, err
		}
	}
	d, err := s.Store.WaitingDevice(ctx, s.userCodeKey(code))
	if errors.Is(err, store.ErrNotFound) {
		s.Audit.Record(ctx, audit.Event{Type: audit.AuthFailure, User: person.Name, Detail: "wrong device code"})
		return nil, 0, cmp.Or(s.Store.AddToThrottle(ctx, throttles...), err)
	}
	return d, 0, err
}
