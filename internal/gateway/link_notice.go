package gateway

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/identity/linked"
)

// linkNotice says why a server with user_auth cannot be used for a caller, and what to do about it.
// It holds no text of the third party's.
type linkNotice struct {
	reason  string // for the audit log
	problem string // a sentence for the model
	message string // for the user, beside the link; empty if linking is not known to help
	url     string // empty if the caller cannot link
}

// noticeFor words an error of which needsUser is true.
func (s *server) noticeFor(err error) linkNotice {
	if errors.Is(err, errMachine) {
		return linkNotice{
			reason: "a machine client has no linked account",
			problem: fmt.Sprintf("The server %s is reached with each user's own linked account, and a machine client "+
				"has none. Connect as a user, with a personal token for example.", s.name),
		}
	}
	what := "account"
	if s.config.UserAuth.Kind == config.UserAuthSecret {
		what = "account (" + cmp.Or(s.config.UserAuth.Secret.Label, "key") + ")"
	}
	n := linkNotice{url: s.Links.PageURL(s.name)}
	refusal, isRefusal := errors.AsType[*backend.ForbiddenError](err)
	switch {
	case isRefusal && refusal.LacksScope:
		n.reason = refusal.Error()
		n.problem = fmt.Sprintf("The server %s needs more access than the user gave when they linked it.", s.name)
		n.message = fmt.Sprintf("Link your account at %s again, to give it more access.", s.name)
	case isRefusal:
		n.reason = refusal.Error()
		n.problem = fmt.Sprintf("The server %s has refused this for the user's linked %s.", s.name, what)
	case errors.Is(err, linked.ErrBroken):
		n.reason = "the user's link no longer works"
		n.problem = fmt.Sprintf("The user's linked %s at %s no longer works.", what, s.name)
		n.message = fmt.Sprintf("Link your %s at %s again.", what, s.name)
	default:
		n.reason = "the user has not linked an account"
		n.problem = fmt.Sprintf("The server %s needs the user's own %s, which is not linked yet.", s.name, what)
		n.message = fmt.Sprintf("Link your %s at %s.", what, s.name)
	}
	return n
}

// advice is all that the model is told, but for the link, which belongs at its end.
func (n linkNotice) advice() string {
	switch {
	case n.url == "":
		return n.problem
	case n.message == "":
		return n.problem + " They can link another here:"
	}
	return n.problem + " Show the user this link, and try again once they have linked there:"
}

// text is advice with the link.
func (n linkNotice) text() string {
	if n.url == "" {
		return n.advice()
	}
	return n.advice() + " " + n.url
}
