package merge

import (
	"bytes"
	"io"
	"net/http"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
)

// forward sends a request to the one member that it is for.
func (r *request) forward() (*http.Response, error) {
	to, err := r.route()
	if err != nil {
		return r.answerFailure(nil, err)
	}
	isConsentTool := r.Call.Method == mcpwire.MethodCallTool && to.name == backend.ConsentTool
	if isConsentTool && to.member.Definition(r.ctx, to.name) == nil {
		if err := r.checkSignIn(to.member); err != nil {
			return r.answerFailure(to.member, err)
		}
		return r.confirmConsent(to.member), nil
	}
	c := r.beginCall(to)
	reply, err := c.replyToClient()
	if err != nil {
		c.finish()
		return nil, err
	}
	onClose(reply, c.finish)
	return reply, nil
}

// confirmConsent answers backend.ConsentTool, whose call gets this far only once the user has consented.
func (r *request) confirmConsent(m backend.Member) *http.Response {
	text := "The user has allowed access to " + m.Names().Prefix + ". Its tools are listed now."
	result := mcpwire.ToolText(text, r.modern)
	if r.modern { // such a client hears of changes only where it listens for them
		r.session.announce(mcpwire.ChangingLists...)
		return r.answer(result)
	}
	changes := mcpwire.Subscription{Lists: mcpwire.ChangingLists}.Changes()
	var events bytes.Buffer
	for _, message := range append(changes, mcpwire.Response(r.Call.ID, result)) {
		_ = mcpwire.WriteMessageEvent(&events, message.Bytes()) // a buffer takes everything
	}
	return unsizedReply(typeEvents, &events)
}

// typeEvents is shared by many replies. Nothing may change it.
var typeEvents = []string{mcpwire.TypeEventStream}

func unsizedReply(contentType []string, body io.Reader) *http.Response {
	return &http.Response{
		StatusCode:    http.StatusOK,
		Header:        http.Header{"Content-Type": contentType},
		Body:          io.NopCloser(body),
		ContentLength: -1,
	}
}
