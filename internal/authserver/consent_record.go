package authserver

import (
	"context"
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/authserver/issue"
	"github.com/usher-mcp/usher/internal/grants/offer"
	"github.com/usher-mcp/usher/internal/identity/session"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/servers"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/web/route"
)

// consentDenial is what a consent_denied event says of its cause.
type consentDenial struct{ detail, reason string }

// deniedByUser returns the denial of a user who was asked.
func deniedByUser(detail string) consentDenial {
	return consentDenial{detail: detail, reason: "the user did not allow it"}
}

// deniedByRules returns the denial of a user who was never asked, and is shown problem.
func (c consentRecorder) deniedByRules(
	problem *route.Problem, client *store.Client, asked []policy.Access,
) consentDenial {
	reason := "no rule allows this user anything that the client asked for"
	for _, server := range c.servers.All().InAccess(asked) {
		mayUse := func(m *policy.Member) bool { return c.servers.ClientMayUse(client, m.Server, false) }
		if server.IsMerge() && !slices.ContainsFunc(server.Members, mayUse) {
			reason = "the client may use no member of the merge " + server.Name +
				"; add the members to its resources, or to registration.resources"
		}
	}
	return consentDenial{detail: audit.ByPolicy, reason: problem.LinkReason(reason)}
}

// consentRecorder puts down what a user decided, for the consent page and the device page alike.
type consentRecorder struct {
	servers *servers.Registry
	audit   audit.Sink
}

// authorization returns what a code stores when user has allowed chosen, of all that a client asked.
func (c consentRecorder) authorization(
	user *session.User, asked store.Authorization, chosen offer.Consent,
) store.Authorization {
	allowed := chosen.Apply(asked)
	allowed.SignedIn = user.Since
	return allowed
}

// recordGranted audits a consent. The event's detail is detailPrefix, the scopes, whether the user chose read-only,
// and any members left out.
func (c consentRecorder) recordGranted(ctx context.Context, user *session.User, code *store.Code, detailPrefix string) {
	detail := detailPrefix + c.servers.All().FormatScope(code.Access)
	if code.ReadOnly {
		detail += "; read-only"
	}
	if leftOut := code.LeftOut(); len(leftOut) > 0 {
		detail += "; left out: " + strings.Join(leftOut, ", ")
	}
	c.audit.Record(ctx, audit.Event{
		Type:   audit.ConsentGranted,
		User:   user.Name,
		Client: code.ClientID,
		Server: issue.JoinResources(code.Access),
		Detail: detail,
	})
}

// recordDenied audits that a client did not get what it asked.
func (c consentRecorder) recordDenied(
	ctx context.Context, user *session.User, clientID string, asked []policy.Access, denial consentDenial,
) {
	c.audit.Record(ctx, audit.Event{
		Type:   audit.ConsentDenied,
		User:   user.Name,
		Client: clientID,
		Server: issue.JoinResources(asked),
		Detail: denial.detail,
		Reason: denial.reason,
	})
}
