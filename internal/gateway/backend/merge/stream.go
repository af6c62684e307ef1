package merge

import (
	"context"
	"net/http"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
)

// news is what a session's streams have yet to tell its client.
type news struct{}

// openStream answers GET.
func (r *request) openStream() (*http.Response, error) { return nil, errNeedsSession }

// listen answers subscriptions/listen.
func (r *request) listen() (*http.Response, error) { return nil, errNeedsSession }

// changeSubscription answers resources/subscribe and resources/unsubscribe.
func (r *request) changeSubscription() (*http.Response, error) { return nil, errNeedsSession }

// restoreSubscriptions repeats the client's subscriptions in a member's new session.
func (s *session) restoreSubscriptions(context.Context, backend.Member, *connection) {}

// noteOutage says that the client has gone without m, and is to be told when m is back.
func (s *session) noteOutage(backend.Member) {}

// noteLateList says that a member's list has arrived after the client's request for it was answered.
func (s *session) noteLateList(*mcpwire.List) {}

// passOn takes a member's request or notification that came with the reply to a request of the merge's own.
// It does not block. c may still be opening, and then only its Tag may be read.
func (s *session) passOn(backend.Member, *connection, []byte) {}
