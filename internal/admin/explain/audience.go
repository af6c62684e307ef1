package explain

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/resource"
	"github.com/usher-mcp/usher/internal/store"
)

// Audience is a kind of caller that a server's rules tell apart from others: whoever matches Selector and Also,
// and no other selector but *. One that names a user or a client is that very caller, with their groups.
type Audience struct {
	Selector string
	Also     string // what a rule for Selector excludes; usually empty
}

// String writes, for example, "group:eng and group:contractors".
func (a Audience) String() string {
	if a.Also == "" {
		return a.Selector
	}
	return a.Selector + " and " + a.Also
}

// kindOrder is the order of audiences, from the widest to a single caller.
var kindOrder = []string{"*", "group", "domain", "email", "user", "client"}

func kindOf(selector string) string {
	kind, _, _ := strings.Cut(selector, ":")
	return kind
}

// Audiences returns *, and an Audience for each selector in the rules of server and of its members.
// Where a rule excludes one group or domain from another, those who are in both are an Audience too.
func Audiences(server *policy.Server) []Audience {
	found := map[Audience]bool{{Selector: "*"}: true}
	for _, s := range (policy.Servers{server}).AndMembers() {
		for _, rule := range s.Rules {
			for _, entry := range rule.Who {
				selector, isExclusion := policy.Exclusion(entry)
				if !isExclusion {
					found[Audience{Selector: entry}] = true
					continue
				}
				found[Audience{Selector: selector}] = true
				for _, included := range rule.Who {
					if mayOverlap(included, selector) {
						found[Audience{Selector: included, Also: selector}] = true
					}
				}
			}
		}
	}
	rank := func(a Audience) int { return slices.Index(kindOrder, kindOf(a.Selector)) }
	return slices.SortedFunc(maps.Keys(found), func(a, b Audience) int {
		return cmp.Or(rank(a)-rank(b), cmp.Compare(a.Selector, b.Selector), cmp.Compare(a.Also, b.Also))
	})
}

// mayOverlap reports whether two selectors name sets of users, and somebody can be in both.
func mayOverlap(a, b string) bool {
	kinds := kindOf(a) + " " + kindOf(b)
	return a != b && (kinds == "group group" || kinds == "group domain" || kinds == "domain group")
}

// Extent says how much of something is allowed.
type Extent int

// The extents.
const (
	None Extent = iota
	Some
	All
)

// Access is what an Audience may use on one server.
type Access struct {
	Server             Verdict            // whether it may connect
	Tools              map[string]Verdict // by name
	Prompts, Resources Extent
}

// AccessOf answers for an audience as Explain does for a user.
// isOwn says that the server takes Usher's tokens, so that the users and clients in its rules are the store's.
func (e *Explainer) AccessOf(ctx context.Context, server *policy.Server, a Audience, isOwn bool) (Access, error) {
	caller, err := e.callerOf(ctx, server, a, isOwn)
	if stopped, ok := errors.AsType[stoppedError](err); ok {
		return Access{Server: Verdict{Reason: stopped.Error()}}, nil
	}
	if unknown, ok := errors.AsType[QuestionError](err); ok {
		return Access{Server: Verdict{Reason: unknown.Error()}}, nil
	}
	if err != nil {
		return Access{}, err
	}
	in, err := e.newAnswerer(ctx, server, caller)
	if err != nil {
		return Access{}, err
	}
	access := Access{Server: in.aboutServer(), Tools: map[string]Verdict{}}
	for _, verdict := range in.aboutEachTool() {
		access.Tools[verdict.Tool] = verdict
	}
	if access.Server.Allowed {
		access.Prompts = extentOf(server, caller, mcpwire.PromptList)
		access.Resources = extentOf(server, caller, mcpwire.ResourceList)
	}
	return access, nil
}

func extentOf(server *policy.Server, caller *resource.Caller, list *mcpwire.List) Extent {
	in := inquiry{Protected: &resource.Protected{Config: resource.Config{Server: server}}, caller: caller}
	switch {
	case in.decideMethod(list.Method) != nil:
		return None
	case server.AllowsAll(caller.Who, resource.KindOf(list)):
		return All
	}
	return Some
}

// callerOf returns the user or client that a names, or else somebody who is nothing but what a says.
func (e *Explainer) callerOf(
	ctx context.Context, server *policy.Server, a Audience, isOwn bool,
) (*resource.Caller, error) {
	kind, name, _ := strings.Cut(a.Selector, ":")
	if isOwn && kind == "client" {
		return e.findMachine(ctx, server, name, true)
	}
	if isOwn && kind == "user" {
		_, err := e.Operator.Store.UserNamed(ctx, name)
		if err == nil {
			return e.findCaller(ctx, server, name)
		}
		if !errors.Is(err, store.ErrNotFound) {
			return nil, err
		}
	}
	caller := &resource.Caller{Name: "the caller", Scopes: policy.UmbrellaScopes}
	assume(&caller.Who, a.Selector)
	assume(&caller.Who, a.Also)
	return caller, nil
}

// assume makes who somebody whom selector names.
func assume(who *policy.Who, selector string) {
	switch kind, name, _ := strings.Cut(selector, ":"); kind {
	case "group":
		who.Groups = append(who.Groups, name)
	case "domain":
		who.Email = "-@" + name
	case "email":
		who.Email = name
	case "user":
		who.User = name
	case "client":
		who.Machine = name
	}
}
