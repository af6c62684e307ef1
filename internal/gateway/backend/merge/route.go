package merge

import (
	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/policy"
)

// target is the tool, prompt, resource or task that a request is about.
type target struct {
	member backend.Member
	name   string       // the member's own
	path   mcpwire.Path // where the request names it
	// isOwnURI says that the client has written the member's own URI, and not the merged one.
	isOwnURI bool
}

var errNoTask = mcpwire.Errorf(mcpwire.CodeInvalidParams, "Task not found")

// route finds the target of r. The gateway has refused any request with a look-alike of the member that names it.
// For an unknown name it returns backend.ErrNotAdmitted, which the gateway answers as it does a forbidden one.
func (r *request) route() (to target, err error) {
	call := r.Call
	isCompletion := call.Method == mcpwire.MethodComplete
	switch {
	case call.Method == mcpwire.MethodCallTool:
		to, err = r.placeName(policy.Tools, call.Name.Value)
		to.path = mcpwire.PathName
	case call.Method == mcpwire.MethodGetPrompt:
		to, err = r.placeName(policy.Prompts, call.Name.Value)
		to.path = mcpwire.PathName
	case call.Method == mcpwire.MethodReadResource:
		to, err = r.placeURI(call.URI.Value)
		to.path = mcpwire.PathURI
	case isCompletion && call.RefType.Value == mcpwire.RefPrompt:
		to, err = r.placeName(policy.Prompts, call.RefName.Value)
		to.path = mcpwire.PathRefName
	case isCompletion:
		to, err = r.placeURI(call.RefURI.Value)
		to.path = mcpwire.PathRefURI
	default:
		to, err = r.placeTask(call.TaskID.Value)
		to.path = mcpwire.PathTask
	}
	return to, err
}

// placeName finds what the merge calls name.
func (r *request) placeName(kind policy.Kind, name string) (target, error) {
	m, own := r.Members.Find(kind, name)
	if m == nil {
		return target{}, backend.ErrNotAdmitted
	}
	return target{member: m, name: own}, nil
}

// placeTask finds the member that has handed out a task. Whether that is the caller's is for the member to say.
func (r *request) placeTask(id string) (target, error) {
	prefix, own := splitID(id)
	m := memberWith(r.Members, prefix)
	if m == nil || own == "" || m.NeedsConsent() {
		return target{}, errNoTask
	}
	return target{member: m, name: own}, nil
}
