package httpbackend

import (
	"maps"
	"net/http"
	"strings"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/oauth/discover"
)

// setCredential makes r's Credential the only value of its header. Some servers read "_" in a name as "-",
// and would join a header of that spelling to it.
func (b *Backend) setCredential(r *backend.Request) {
	own := withHyphens(b.credentialHeader)
	maps.DeleteFunc(r.Header, func(name string, _ []string) bool { return strings.EqualFold(withHyphens(name), own) })
	r.Header[b.credentialHeader] = []string{b.credentialPrefix + r.Credential.Value}
}

func withHyphens(name string) string { return strings.ReplaceAll(name, "_", "-") }

// checkCredentialAccepted keeps a refusal of a user's credential from the client, which would take it for one
// of its own token.
func checkCredentialAccepted(r *backend.Request, reply *http.Response) error {
	switch {
	case r.Credential == nil:
		return nil
	case reply.StatusCode == http.StatusUnauthorized:
		return backend.ErrUnauthorized
	case reply.StatusCode == http.StatusForbidden:
		challenge := discover.ChallengeOf(reply)
		return &backend.ForbiddenError{LacksScope: challenge.StepUp(), Scopes: challenge.Scopes}
	}
	return nil
}
