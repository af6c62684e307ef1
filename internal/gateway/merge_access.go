package gateway

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/url"
	"reflect"
	"sync"
	"sync/atomic"
	"time"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/resource"
)

// mergeAccess is the backend.Members of one request to a merge. It may outlast the request, so it must not refer to
// the exchange, which holds the body.
type mergeAccess struct {
	token  string
	header http.Header // the client's
	query  url.Values  // those of the client's parameters that any member takes

	rights      atomic.Pointer[mergeRights]
	firstRights mergeRights
	hasPassedOn atomic.Bool // a member has been sent the client's request
}

// mergeRights is a merge and its caller at one moment. It does not change.
type mergeRights struct {
	merge     *server
	caller    *resource.Caller
	checkedAt time.Time
}

func (x *mergeExchange) newAccess() *mergeAccess {
	a := &mergeAccess{token: x.Token, header: x.headerToKeep(), query: x.out.Query}
	a.firstRights = mergeRights{merge: x.server, caller: x.Caller, checkedAt: time.Now()}
	a.rights.Store(&a.firstRights)
	return a
}

// headerToKeep leaves out what no member takes, if there is much. An idle session keeps its last request's header,
// and thousands of short lines take many times their size.
func (x *mergeExchange) headerToKeep() http.Header {
	const usualLines = 50
	if len(x.HTTP.Header) <= usualLines {
		return x.HTTP.Header
	}
	kept := http.Header{}
	for name, values := range x.HTTP.Header {
		if (isForwarded(name) || x.server.passesHeader(name)) && !isOfTransport(name) {
			kept[name] = values
		}
	}
	return kept
}

// latestRights returns rights that are as recent as those of a request in flight. Beside an error it returns the
// last that it knew.
func (a *mergeAccess) latestRights(ctx context.Context) (*mergeRights, error) {
	known := a.rights.Load()
	merge := known.merge.current()
	if merge == known.merge && time.Since(known.checkedAt) < recheckInterval {
		return known, nil
	}
	if merge == nil {
		return known, errLeftMerge
	}
	ctx, cancel := context.WithTimeout(ctx, recheckTimeout)
	defer cancel()
	latest := &mergeRights{merge: merge, checkedAt: time.Now()}
	caller, err := merge.recheck(ctx, known.caller)
	if err != nil {
		return known, err
	}
	latest.caller = caller
	if reflect.DeepEqual(caller, known.caller) { // so that its assertions are used again
		latest.caller = known.caller
	}
	a.rights.Store(latest)
	return latest, nil
}

// All implements backend.Members. During an outage it goes by the last rights that it knew, since Send checks them.
func (a *mergeAccess) All() []backend.Member {
	rights, err := a.latestRights(context.Background())
	if errors.Is(err, resource.ErrInvalidToken) {
		return nil
	}
	members := rights.merge.members
	accesses := make([]memberAccess, len(members))
	all := make([]backend.Member, 0, len(members))
	for i, m := range members {
		if m.admits(rights.caller) {
			accesses[i] = memberAccess{access: a, first: m, admittedBy: rights}
			all = append(all, &accesses[i])
		}
	}
	return all
}

// Find implements backend.Members.
func (a *mergeAccess) Find(kind policy.Kind, name string) (_ backend.Member, own string) {
	rights, err := a.latestRights(context.Background())
	m, own := rights.merge.memberOf(kind, name)
	if errors.Is(err, resource.ErrInvalidToken) || m == nil || !m.admits(rights.caller) {
		return nil, ""
	}
	return &memberAccess{access: a, first: m, admittedBy: rights}, own
}

// Reserve implements backend.Members.
func (a *mergeAccess) Reserve(size int) (release func(), ok bool) {
	rights := a.rights.Load()
	held := memory{shares: rights.merge.capacity.replyBytes, account: rights.caller.Subject}
	ok = held.resize(size)
	return sync.OnceFunc(held.release), ok
}

// memberAccess is a backend.Member.
type memberAccess struct {
	access     *mergeAccess
	first      *member      // as it was configured when All returned it
	admittedBy *mergeRights // those of that moment
}

// latest returns the member as it is configured now, or as it was if it has been removed.
func (a *memberAccess) latest() *member {
	return cmp.Or(a.first.server.memberIn(a.first.merge.resource), a.first)
}

// Names implements backend.Member.
func (a *memberAccess) Names() *policy.Member { return a.latest().names }

// Info implements backend.Member.
func (a *memberAccess) Info() backend.Info { return a.latest().server.backend.info }

// NeedsConsent implements backend.Member.
func (a *memberAccess) NeedsConsent() bool {
	rights, _ := a.access.latestRights(context.Background()) // Send will meet the error too
	return a.first.needsConsent(rights.caller)
}

// admitted returns the member and the merge's caller as they are now, if the one still admits the other.
func (a *memberAccess) admitted(ctx context.Context) (*member, *resource.Caller, error) {
	rights, err := a.access.latestRights(ctx)
	if err != nil {
		return nil, nil, errorForMerge(err)
	}
	if rights == a.admittedBy {
		return a.first, rights.caller, nil
	}
	m := rights.merge.memberAt(a.first.server.resource)
	if m == nil || !m.admits(rights.caller) {
		return nil, nil, backend.ErrNotAdmitted
	}
	return m, rights.caller, nil
}

// consented is admitted for whatever takes the user's consent too.
func (a *memberAccess) consented(ctx context.Context) (*member, *resource.Caller, error) {
	m, caller, err := a.admitted(ctx)
	if err == nil && m.needsConsent(caller) {
		return nil, nil, backend.ErrNotAdmitted
	}
	return m, caller, err
}

// errorForMerge keeps the loss of one member from passing for that of the token, which would sign the client out.
func errorForMerge(err error) error {
	if errors.Is(err, backend.ErrNotAdmitted) {
		return backend.ErrNotAdmitted
	}
	return err
}
