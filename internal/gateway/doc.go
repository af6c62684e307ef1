// Package gateway stands in front of MCP servers, and forwards the calls that may pass.
// Call New, then Load, and ask Handler about each request.
//
// A request takes the steps of resource.Serve. exchange.go has the gateway's side of them, and leads to the rest:
//
//   - authenticate.go: whom the token stands for.
//   - capacity.go, request_body.go: what one account may hold at a time.
//   - review.go: what the gateway adds to the decision, and its audit event.
//   - approve.go, follow_up.go, link.go: holding a call for a person, and handing the user a link.
//   - inflight.go, recheck.go: ending a request when its caller loses access.
//   - outgoing.go, passed.go, credentials.go: the headers and the query that the backend gets.
//   - send.go, backends.go: sending it. Package backend has the kinds of backend.
//   - reply_body.go, reply_events.go, reply_editor.go, relay.go: filtering the reply, and passing it on.
//
// A server with user_auth is reached with its caller's own token or key. user_exchange.go adds that to each step:
//
//   - user_send.go: sending with the credential, and the one retry.
//   - link_notice.go, unlinked.go, unlinked_httpsse.go, link_tool.go: what is answered while there is no working link.
//   - user_session.go, user_handshake.go, user_stream.go: keeping a client connected from one link to the next.
//
// A merge takes a request through its own exchange, and its backend sends it through that of a member:
//
//   - merge_server.go: a merge and its members under one configuration.
//   - merge_exchange.go, merge_decide.go: the merge's own exchange, and its decision.
//   - merge_access.go, member_caller.go: which members admit a caller, and as whom.
//   - member_send.go, member_decide.go, member_admission.go: the member's exchange, run in process.
//   - member_reply.go, member_call_reply.go: its reply, as the merge reads it.
//   - member_lists.go, member_offer.go, member_user_offer.go, member_version.go: what is known of its lists.
//
// Users do not trust each other, and a backend does not know them apart. So each id that a backend hands out, called
// a handle, is sealed for its owner on the way to the client, and opened on the way back. handles.go does the sealing,
// request_editor.go and reply_editor.go find the handles, and tasks.go, requestids.go, alias.go, replay.go and
// httpsse.go each cover one kind.
package gateway
