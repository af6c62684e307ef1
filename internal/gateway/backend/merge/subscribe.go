package merge

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"net/http"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/policy"
)

// This file has resources/subscribe and resources/unsubscribe, which only a client with a session sends.

const (
	// These bound the subscriptions of one session, and those of one subscriptions/listen.
	maxSubscriptions     = 500
	maxSubscriptionsSize = 64 << 10

	// restoreTimeout is how long a member's new session may wait for its subscriptions.
	restoreTimeout = 5 * time.Second
	restoresAtOnce = 4
)

var errTooManySubscriptions = mcpwire.Errorf(mcpwire.CodeInvalidParams,
	"Invalid params: at most %d subscriptions, with %d KiB of names, can be open together",
	maxSubscriptions, maxSubscriptionsSize>>10)

// errNotAgreed stands for an acknowledgement that leaves out the resource.
var errNotAgreed = &refusalError{
	status: http.StatusOK,
	code:   mcpwire.CodeMethodNotFound,
	text:   "the server of this resource offers no subscription to it",
}

func exceedsSubscriptions(names []string) bool {
	size := 0
	for _, name := range names {
		size += len(name)
	}
	return len(names) > maxSubscriptions || size > maxSubscriptionsSize
}

// ownURI returns "" unless merged is one of m's.
func ownURI(m backend.Member, merged string) string {
	own, isOwn := m.Names().OwnName(policy.ResourceURIs, merged)
	if !isOwn {
		return ""
	}
	return own
}

// changeSubscription answers resources/subscribe and resources/unsubscribe.
func (r *request) changeSubscription() (*http.Response, error) {
	if r.Call.Method == mcpwire.MethodUnsubscribe {
		return r.unsubscribe(r.Call.URI.Value)
	}
	return r.subscribe(r.Call.URI.Value)
}

// subscribe stores only what the member has agreed to.
func (r *request) subscribe(uri string) (*http.Response, error) {
	s := r.session
	to, err := r.placeURI(uri)
	if err != nil {
		return r.answerFailure(to.member, err)
	}
	merged, _ := to.member.Names().MergedName(policy.ResourceURIs, to.name) // only a tool can lack a name
	add := func(st *state) error {
		st.Subscriptions[merged] = uri
		if exceedsSubscriptions(slices.Collect(maps.Keys(st.Subscriptions))) {
			return errTooManySubscriptions
		}
		return nil
	}
	if err := add(s.current().clone()); err != nil {
		return r.refuse(http.StatusOK, errTooManySubscriptions), nil
	}
	err = s.withConnection(r.ctx, to.member, func(c *connection) error {
		return s.subscribeAt(r.ctx, to.member, c, to.name)
	})
	if err != nil {
		return r.passRefusal(to.member, err)
	}
	err = s.update(r.ctx, add)
	if errors.Is(err, errTooManySubscriptions) { // other requests have been faster
		return r.refuse(http.StatusOK, errTooManySubscriptions), nil
	}
	if err != nil {
		return nil, err
	}
	s.awaitAttachments(r.ctx)
	return r.answer(mcpwire.EmptyResult(false)), nil
}

// subscribeAt only asks a member of 2026-07-28 whether it would agree. The session's stream does the listening.
func (s *session) subscribeAt(ctx context.Context, m backend.Member, c *connection, own string) error {
	if !c.isModern() {
		return s.askAbout(ctx, m, c, mcpwire.MethodSubscribe, own)
	}
	granted, err := s.tryListen(ctx, m, c, mcpwire.ListenFilter{Resources: []string{own}})
	if err == nil && !slices.Contains(granted.Resources, own) {
		return errNotAgreed
	}
	return err
}

// askAbout sends a request whose only parameter is a URI.
func (s *session) askAbout(ctx context.Context, m backend.Member, c *connection, method, own string) error {
	ctx, cancel := context.WithTimeout(ctx, fetchTimeout)
	defer cancel()
	if err := s.merge.pace.wait(ctx, s.key.owner.User); err != nil {
		return err
	}
	_, err := s.ask(ctx, m, c, method, mcpwire.WithMember(nil, mcpwire.Quote(own), "uri"))
	return err
}

// passRefusal answers with the member's own error, if err is that.
func (r *request) passRefusal(m backend.Member, err error) (*http.Response, error) {
	refusal, isRefusal := errors.AsType[*refusalError](err)
	if !isRefusal || isDown(err) {
		return r.answerFailure(m, err)
	}
	code := cmp.Or(refusal.code, mcpwire.CodeInternal)
	return r.refuse(http.StatusOK, mcpwire.Errorf(code, "%s", refusal.text)), nil
}

// unsubscribe opens no member's session, and succeeds if there is no such subscription.
func (r *request) unsubscribe(uri string) (*http.Response, error) {
	s := r.session
	for merged, asked := range s.current().Subscriptions {
		if uri != merged && uri != asked {
			continue
		}
		err := s.update(r.ctx, func(st *state) error {
			delete(st.Subscriptions, merged)
			return nil
		})
		if err != nil {
			return nil, err
		}
		if m, err := r.unsubscribeAtMember(merged); err != nil && !isDown(err) {
			return r.passRefusal(m, err)
		}
	}
	s.awaitAttachments(r.ctx)
	return r.answer(mcpwire.EmptyResult(false)), nil
}

func (r *request) unsubscribeAtMember(merged string) (backend.Member, error) {
	for _, m := range r.Members.All() {
		own := ownURI(m, merged)
		c := r.session.opened(m)
		if own != "" && c != nil && !c.isModern() {
			return m, r.session.askAbout(r.ctx, m, c, mcpwire.MethodUnsubscribe, own)
		}
	}
	return nil, nil
}

// interestIn returns the session's subscriptions at m, in a fixed order, or nil if it has none.
func (st *state) interestIn(m backend.Member) *interest {
	var resources []*subject
	for _, merged := range slices.Sorted(maps.Keys(st.Subscriptions)) {
		if own := ownURI(m, merged); own != "" {
			resources = append(resources, &subject{asked: st.Subscriptions[merged], own: own})
		}
	}
	if resources == nil {
		return nil
	}
	return &interest{member: m, resources: resources}
}

// restoreSubscriptions repeats the client's subscriptions in a member's new session.
func (s *session) restoreSubscriptions(ctx context.Context, m backend.Member, c *connection) {
	if c.isModern() {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, restoreTimeout)
	defer cancel()
	var requests errgroup.Group
	requests.SetLimit(restoresAtOnce)
	for _, own := range s.current().interestIn(m).filterFor(nil).Resources {
		requests.Go(func() error { return s.askAbout(ctx, m, c, mcpwire.MethodSubscribe, own) })
	}
	if err := requests.Wait(); err != nil {
		s.merge.logOutage.Do(func() {
			s.merge.config.Log.Warn("a member's new session has not taken all of a client's subscriptions",
				"member", m.Names().Server.Name, "error", err.Error())
		})
	}
}
