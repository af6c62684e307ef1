package merge

import (
	"net/http"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
)

// maxLookups bounds the URIs in one subscriptions/listen that are not merged ones, since each costs the members' lists.
const maxLookups = 16

// interests is what a stream asks of each member besides changes of lists, by prefix.
type interests map[string]*interest

type interest struct {
	member    backend.Member
	resources []*subject
	tasks     []*subject
}

// subject is a resource or a task of which a client wants news.
type subject struct {
	asked     string // as the client has named it
	own       string // as its member does
	isRefused atomic.Bool
}

// in returns the interest in m, which it adds if there is none.
func (all interests) in(m backend.Member) *interest {
	prefix := m.Names().Prefix
	if all[prefix] == nil {
		all[prefix] = &interest{member: m}
	}
	return all[prefix]
}

// listen answers subscriptions/listen. The acknowledgement leaves out what no member has, and what a member has refused
// by then. It keeps what is asked of a member that is down.
func (r *request) listen() (*http.Response, error) {
	if !mcpwire.IsObject(mcpwire.Member(r.Body, "params", "notifications")) {
		refusal := mcpwire.Errorf(mcpwire.CodeInvalidParams, "Invalid params: notifications must be an object")
		return r.refuse(http.StatusBadRequest, refusal), nil
	}
	filter := mcpwire.ListenFilterOf(r.Body)
	filter.Resources = distinct(filter.Resources)
	filter.Tasks = distinct(filter.Tasks)
	if exceedsSubscriptions(slices.Concat(filter.Resources, filter.Tasks)) {
		return r.refuse(http.StatusBadRequest, errTooManySubscriptions), nil
	}
	l := r.newListener(filter.Lists)
	l.asked = r.interestsIn(filter)
	l.open()

	agreed := l.agreed(filter)
	l.unread = eventsOf("", agreed.Acknowledgement(l.id))
	if agreed.IsEmpty() {
		l.end()
	}
	return l.reply(), nil
}

// distinct keeps the order.
func distinct(names []string) []string {
	seen := map[string]bool{}
	return slices.DeleteFunc(names, func(name string) bool {
		isRepeated := seen[name]
		seen[name] = true
		return isRepeated
	})
}

func (r *request) interestsIn(filter mcpwire.ListenFilter) interests {
	asked := interests{}
	members := r.Members.All()
	lookups := 0
	for _, uri := range filter.Resources {
		if !slices.ContainsFunc(members, func(m backend.Member) bool { return ownURI(m, uri) != "" }) {
			lookups++
			if lookups > maxLookups {
				continue
			}
		}
		if to, err := r.placeURI(uri); err == nil {
			in := asked.in(to.member)
			in.resources = append(in.resources, &subject{asked: uri, own: to.name})
		}
	}
	for _, id := range filter.Tasks {
		if to, err := r.placeTask(id); err == nil {
			in := asked.in(to.member)
			in.tasks = append(in.tasks, &subject{asked: id, own: to.name})
		}
	}
	return asked
}

// agreed returns the part of filter that l serves.
func (l *listener) agreed(filter mcpwire.ListenFilter) mcpwire.ListenFilter {
	isServed := map[string]bool{}
	for _, in := range l.asked {
		for _, one := range slices.Concat(in.resources, in.tasks) {
			isServed[one.asked] = !one.isRefused.Load()
		}
	}
	isLeftOut := func(name string) bool { return !isServed[name] }
	filter.Resources = slices.DeleteFunc(filter.Resources, isLeftOut)
	filter.Tasks = slices.DeleteFunc(filter.Tasks, isLeftOut)
	return filter
}

// filterFor returns what to ask of a member of 2026-07-28. in may be nil.
func (in *interest) filterFor(lists []*mcpwire.List) mcpwire.ListenFilter {
	if in == nil {
		return mcpwire.ListenFilter{Lists: lists}
	}
	return mcpwire.ListenFilter{Lists: lists, Resources: ownNames(in.resources), Tasks: ownNames(in.tasks)}
}

// ownNames leaves out the subjects that are refused.
func ownNames(subjects []*subject) (names []string) {
	for _, one := range subjects {
		if !one.isRefused.Load() {
			names = append(names, one.own)
		}
	}
	return distinct(names)
}

// keepOnly marks as refused whatever is not in granted. in may be nil.
func (in *interest) keepOnly(granted mcpwire.ListenFilter) {
	if in != nil {
		refuseAllBut(in.resources, granted.Resources)
		refuseAllBut(in.tasks, granted.Tasks)
	}
}

func refuseAllBut(subjects []*subject, granted []string) {
	for _, one := range subjects {
		if !slices.Contains(granted, one.own) {
			one.isRefused.Store(true)
		}
	}
}

// nameFor returns the URI by which the client knows an updated resource, which may be a part of the subscribed one.
func (one *subject) nameFor(updated string) (uri string, isCovered bool) {
	rest, isCovered := strings.CutPrefix(updated, one.own)
	if isCovered && rest != "" {
		isCovered = strings.HasSuffix(one.own, "/") || strings.ContainsAny(rest[:1], "/?#")
	}
	return one.asked + rest, isCovered
}
