package stdio

import (
	"fmt"
	"net/http"
	"strconv"

	"github.com/usher-mcp/usher/internal/mcpwire"
)

// receive delivers a line of the process's output, and reports whether it was a message.
func (c *child) receive(line []byte) bool {
	message, err := oneLine(line)
	if err != nil || mcpwire.Unquote(mcpwire.Member(message, "jsonrpc")) != "2.0" {
		return false
	}
	id, method := mcpwire.Member(message, "id"), mcpwire.Unquote(mcpwire.Member(message, "method"))
	c.server.mu.Lock()
	inSession := c.session != ""
	c.server.mu.Unlock()
	switch {
	case method == "" && (id == nil || string(id) == "null"):
		return false
	case method == "":
		c.respond(string(id), message)
		c.awaitReaders()
	case method == "roots/list" && id != nil && c.server.config.WithholdRoots:
		c.input.push(fmt.Appendf(nil, `{"jsonrpc":"2.0","id":%s,"result":{"roots":[]}}`, id))
	case inSession:
		c.notifySession(method, id != nil, message)
	case id != nil:
		c.input.push(encodeError(id, mcpwire.Errorf(mcpwire.CodeMethodNotFound, "A client without a session takes no requests")))
	default:
		c.notifyCall(method, message)
	}
	return true
}

func (c *child) respond(alias string, message []byte) {
	s := c.server
	failure := mcpwire.Member(message, "error")
	failed := failure != nil && string(failure) != "null"
	code, _ := strconv.Atoi(string(mcpwire.Member(failure, "code")))
	modernError := code == mcpwire.CodeHeaderMismatch || code == codeMissingCapability || code == codeUnsupportedVersion

	s.mu.Lock()
	k, status := c.calls[alias], http.StatusOK
	delete(c.calls, alias)
	switch {
	case k == nil:
		s.mu.Unlock()
		return
	case c.session != "":
		if failed && k.method == methodInitialize {
			c.end("it refused the handshake")
		}
	case k.method == methodDiscover && !failed:
		c.probe, s.modern = inUse, true
	case k.method == methodDiscover && !modernError:
		status = http.StatusBadRequest
		if c.probe != inUse {
			c.probe = rejected
		}
	case modernError || code == mcpwire.CodeInvalidParams:
		status = http.StatusBadRequest
	case code == mcpwire.CodeMethodNotFound:
		status = http.StatusNotFound
	}
	c.touch()
	k.size = len(message)
	c.undelivered += k.size
	shared := c.session == ""
	s.mu.Unlock()

	if shared && k.method == "tools/list" {
		c.learnMirrors(message)
	}
	if k.method == methodListen {
		message = mcpwire.Replace(message, k.id, "result", "_meta", metaSubscription)
	}
	k.out.finish(item{data: mcpwire.Replace(message, k.id, "id"), status: status, failed: failed})
}

// notifyCall gives a notification to the request that it names. Without a
// session there is no other stream, so one that fits no request is dropped.
func (c *child) notifyCall(method string, message []byte) {
	path := []string{"params", "_meta", metaSubscription}
	switch method {
	case methodProgress:
		path = []string{"params", "progressToken"}
	case methodCancelled:
		path = []string{"params", "requestId"}
	}
	alias := mcpwire.Member(message, path...)
	c.server.mu.Lock()
	k := c.calls[string(alias)]
	if alias == nil && method == methodLog {
		if latest, count := c.latestCall(); count == 1 {
			k = latest
		}
	}
	c.server.mu.Unlock()
	if k == nil || method == methodProgress && k.token == nil {
		return
	}
	original := k.id
	if method == methodProgress {
		original = k.token
	}
	message = mcpwire.Replace(message, original, path...)
	if method == methodCancelled {
		k.out.push(mcpwire.Replace(message, k.id, "params", "_meta", metaSubscription))
		k.out.close()
	} else if !k.out.push(message) && k.method == methodListen {
		k.out.close() // so that the client knows that it has missed something
	}
}

// notifySession picks a stream for a request or notification. On stdio only
// progress names its cause; the rest is attributed to a call when there is just one.
func (c *child) notifySession(method string, isRequest bool, message []byte) {
	var token []byte
	if method == methodProgress {
		token = mcpwire.Member(message, "params", "progressToken")
	}
	c.server.mu.Lock()
	defer c.server.mu.Unlock()
	for _, k := range c.calls {
		if k.method != methodInitialize && same(token, k.token) {
			k.out.push(message)
			return
		}
	}
	latest, count := c.latestCall()
	related := count == 1 && (isRequest || method == methodLog || method == methodCancelled)
	switch {
	case latest != nil && (related || c.stream == nil):
		latest.out.push(message)
	case c.stream == nil:
		c.backlog.push(message)
	case !c.stream.push(message):
		c.stream.close()
		c.stream = nil
		c.backlog.push(message)
	}
}

// latestCall looks among the calls that can carry other messages. It needs server.mu.
func (c *child) latestCall() (latest *call, count int) {
	for _, k := range c.calls {
		if k.method == methodInitialize || k.method == methodListen {
			continue
		}
		if count++; latest == nil || k.began.After(latest.began) {
			latest = k
		}
	}
	return latest, count
}
