package resource

import (
	"fmt"
	"net/http"
	"slices"

	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/policy"
)

// Decisions, as the audit log names them.
const (
	Allowed           = "allowed"
	Forbidden         = "forbidden"
	InsufficientScope = oauth.InsufficientScope
	Malformed         = "malformed"
)

// Denial is the answer to a call that does not pass.
type Denial struct {
	Decision string
	Status   int
	Error    *mcpwire.Error
	Missing  []string // the scopes that would let it pass

	result []byte // sent in place of Error
}

// ListsNothing reports whether d is an empty list rather than an error.
func (d *Denial) ListsNothing() bool { return d.result != nil }

// list is a method that lists, and where its reply has the names.
type list struct {
	method, member, key string
	kind                policy.Kind
}

var lists = []list{
	{"tools/list", "tools", "name", policy.Tools},
	{"prompts/list", "prompts", "name", policy.Prompts},
	{"resources/list", "resources", "uri", policy.ResourceURIs},
	{"resources/templates/list", "resourceTemplates", "uriTemplate", policy.ResourceURIs},
}

func listOf(method string) int {
	return slices.IndexFunc(lists, func(l list) bool { return l.method == method })
}

// neutral holds the methods that reach no tool, prompt or resource. The empty
// one is a response, or a request without a body.
var neutral = []string{
	"", "initialize", "server/discover", "ping", "logging/setLevel",
	"tasks/get", "tasks/result", "tasks/update", "tasks/cancel", "tasks/list",
	"notifications/initialized", "notifications/cancelled", "notifications/progress", "notifications/roots/list_changed",
	"notifications/tasks/status", "notifications/elicitation/complete",
}

var features = [...]string{policy.Prompts: policy.AllPrompts, policy.ResourceURIs: policy.AllResources}

// Decide returns nil if policy allows call and c's token covers it.
func (g *Protected) Decide(c *Caller, call *mcpwire.Call, modern bool) *Denial {
	switch call.Method {
	case "tools/call":
		return g.use(c, policy.Tools, call.Name, modern)
	case "prompts/get":
		return g.use(c, policy.Prompts, call.Name, modern)
	case "resources/subscribe", "resources/unsubscribe":
		if modern { // which has removed them
			return unknownMethod(call.Method, modern)
		}
		fallthrough
	case "resources/read":
		return g.use(c, policy.ResourceURIs, call.URI, modern)
	case "completion/complete":
		if call.RefType.Value == "ref/prompt" && !call.RefURI.Valid {
			return g.use(c, policy.Prompts, call.RefName, modern)
		}
		if call.RefType.Value == "ref/resource" && !call.RefName.Valid {
			return g.use(c, policy.ResourceURIs, call.RefURI, modern)
		}
		return invalidParams("ref must name either a prompt or a resource")
	}
	if i := listOf(call.Method); i >= 0 {
		return g.list(c, lists[i], modern)
	}
	switch {
	case !g.Server.AllowsCaller(c.Who):
		return forbidden("You have no access to this server")
	case call.Method == "subscriptions/listen":
		return g.subscribe(c, call.Subscriptions, modern)
	case slices.Contains(neutral, call.Method), g.unrestricted(c):
		return nil
	}
	return unknownMethod(call.Method, modern)
}

func unknownMethod(method string, modern bool) *Denial {
	d := &Denial{Decision: Forbidden, Status: http.StatusOK, Error: mcpwire.Errorf(mcpwire.CodeMethodNotFound, "Method not found: %.200s", method)}
	if modern { // where 404 does not mean a dead session
		d.Status = http.StatusNotFound
	}
	return d
}

// unrestricted reports whether there is nothing that an unknown method could get c around.
func (g *Protected) unrestricted(c *Caller) bool {
	for kind, scope := range [...]string{policy.AllTools, policy.AllPrompts, policy.AllResources} {
		if !slices.Contains(c.Scopes, scope) || !g.Server.AllowsAll(c.Who, policy.Kind(kind)) || !g.obtainable(c, scope) {
			return false
		}
	}
	return true
}

func (g *Protected) obtainable(c *Caller, scope string) bool {
	return len(c.MaxScopes) == 0 || g.Server.CoversScope(c.MaxScopes, scope)
}

// may reports whether c could use a name, given the scope for it.
func (g *Protected) may(c *Caller, kind policy.Kind, name string) bool {
	if kind == policy.Tools {
		return g.Server.Allows(c.Who, kind, name) && (len(c.MaxScopes) == 0 || g.Server.CoversTool(c.MaxScopes, name))
	}
	return g.Server.Allows(c.Who, kind, name) && g.obtainable(c, features[kind])
}

func (g *Protected) use(c *Caller, kind policy.Kind, name mcpwire.Text, modern bool) *Denial {
	switch {
	case name.Value == "":
		return invalidParams("params must have the name or the uri, as a string")
	case !g.may(c, kind, name.Value):
		return g.forbid(kind, name.Value, modern)
	case kind != policy.Tools:
		return needs(c, features[kind])
	case !g.Server.CoversTool(c.Scopes, name.Value):
		return lacks(g.Server.ToolScope(name.Value))
	}
	return nil
}

// subscribe puts a refusal before a challenge, which nobody should answer in vain.
func (g *Protected) subscribe(c *Caller, uris []string, modern bool) (challenge *Denial) {
	for _, uri := range uris {
		if challenge = g.use(c, policy.ResourceURIs, mcpwire.Text{Value: uri}, modern); challenge != nil && challenge.Decision != InsufficientScope {
			break
		}
	}
	return challenge
}

// list lets any token list tools, so that a client can see what to step up for.
func (g *Protected) list(c *Caller, l list, modern bool) *Denial {
	switch {
	case !g.Server.AllowsAny(c.Who, l.kind), l.kind != policy.Tools && !g.obtainable(c, features[l.kind]):
		d, extra := forbidden("Nothing to list"), ""
		if modern {
			extra = `,"resultType":"complete","ttlMs":0,"cacheScope":"private"`
		}
		d.Status, d.result = http.StatusOK, fmt.Appendf(nil, `{%q:[]%s}`, l.member, extra)
		return d
	case l.kind != policy.Tools:
		return needs(c, features[l.kind])
	}
	return nil
}

func (g *Protected) forbid(kind policy.Kind, name string, modern bool) *Denial {
	noun := [...]string{"tool", "prompt", "resource"}[kind]
	if g.ExplicitDenials {
		return forbidden(fmt.Sprintf("You may not use the %s %.200s", noun, name))
	}
	e := mcpwire.Errorf(mcpwire.CodeInvalidParams, "Unknown %s: %.200s", noun, name)
	if kind == policy.ResourceURIs {
		if e.Message, e.Data = "Resource not found", (&mcpwire.ErrorData{URI: name}); !modern {
			e.Code = mcpwire.CodeResourceNotFound
		}
	}
	return &Denial{Decision: Forbidden, Status: http.StatusOK, Error: e}
}

func forbidden(message string) *Denial {
	e := &mcpwire.Error{Code: mcpwire.CodeForbidden, Message: message, Data: &mcpwire.ErrorData{Error: oauth.AccessDenied}}
	return &Denial{Decision: Forbidden, Status: http.StatusForbidden, Error: e}
}

func invalidParams(why string) *Denial {
	return &Denial{Decision: Malformed, Status: http.StatusBadRequest, Error: mcpwire.Errorf(mcpwire.CodeInvalidParams, "Invalid params: %s", why)}
}

func needs(c *Caller, scope string) *Denial {
	if slices.Contains(c.Scopes, scope) {
		return nil
	}
	return lacks(scope)
}

func lacks(scope string) *Denial {
	const longest = 1024 // it goes in a header
	if len(scope) > longest {
		return invalidParams("the name is too long")
	}
	e := mcpwire.Errorf(mcpwire.CodeForbidden, "The token lacks the scope %s; authorize again to add it", scope)
	e.Data = &mcpwire.ErrorData{Error: oauth.InsufficientScope, Scope: scope}
	return &Denial{Decision: InsufficientScope, Status: http.StatusForbidden, Error: e, Missing: []string{scope}}
}
