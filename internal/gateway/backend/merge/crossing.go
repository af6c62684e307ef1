package merge

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/mcpwire"
)

// This file has what a call needs if only one of its client and its member is of 2026-07-28.

const (
	// A member may ask for a retry this often. The pause before each one is longer by retryStep.
	maxRetries = 10
	retryStep  = 50 * time.Millisecond
)

var (
	errNeedsInput = errors.New("it asks the client for input in the way of MCP 2026-07-28, " +
		"which a client of an earlier revision cannot give")
	errEndlessRetries = errors.New("it keeps asking for the request to be sent again")
	errNoTaskSupport  = mcpwire.Errorf(mcpwire.CodeMethodNotFound, "This tool cannot be run as a task")
	errNoCompletions  = errors.New("the member has no completions")
)

var (
	quotedComplete = mcpwire.Quote("complete")
	quotedPrivate  = mcpwire.Quote("private")
)

// checkConnection refuses what cannot be sent on c.conn.
func (c *call) checkConnection() error {
	method := c.Call.Method
	isAcross := c.modern != c.conn.isModern()
	switch {
	case method == mcpwire.MethodComplete && !c.mayComplete():
		return errNoCompletions
	case strings.HasPrefix(method, mcpwire.TaskMethodPrefix) && isAcross:
		return errNoTask
	case method != mcpwire.MethodCallTool:
		return nil
	case c.modern && isAcross:
		return c.checkMirrors()
	case c.wantsTask() && (isAcross || !c.conn.mayHave(c.to.member, "tasks")):
		return errNoTaskSupport // the merge has declared tasks, so its client expects no plain result
	}
	return nil
}

// mayComplete allows for 2024-11-05, which has completions and no capability for them.
func (c *call) mayComplete() bool {
	const firstWithCapability = "2025-03-26"
	return c.conn.Revision < firstWithCapability || c.conn.mayHave(c.to.member, "completions")
}

// wantsTask reports whether r asks to be run as a task of 2025-11-25.
func (r *request) wantsTask() bool {
	return !r.modern && r.Call.HasExtras && mcpwire.IsObject(mcpwire.Member(r.Body, mcpwire.PathWantedTask...))
}

// checkMirrors does what a member of 2026-07-28 would do itself. An older one does not get these headers.
func (c *call) checkMirrors() error {
	params, _ := mcpwire.ParamHeadersOf(c.to.member.Definition(c.ctx, c.to.name)) // the sound ones still count
	if err := mcpwire.CheckParamHeaders(c.Header, params, c.Body); err != nil {
		return err
	}
	return nil
}

// answerAcross answers an older member's request in the place of a client of 2026-07-28.
func answerAcross(request mcpwire.Head) mcpwire.Message {
	if request.Method == mcpwire.MethodPing {
		return mcpwire.Response(request.ID, mcpwire.EmptyResult(false))
	}
	const format = "Method not found: the client speaks MCP 2026-07-28, and cannot be sent %.200s"
	return mcpwire.Errorf(mcpwire.CodeMethodNotFound, format, request.Method).For(request.ID)
}

// wantedLogLevel returns the place in logLevels of the level that a request of 2026-07-28 asks for, or -1.
func (c *call) wantedLogLevel() int {
	return slices.Index(logLevels, mcpwire.StringMember(c.Body, mcpwire.PathWantedLogLevel...))
}

func (c *call) wantsLog(level string) bool {
	wanted := c.wantedLogLevel()
	return wanted >= 0 && slices.Index(logLevels, level) >= wanted
}

// lowerLogLevel has the older members send what this request asks for. Their sessions are shared, so each request
// then takes from that what it wants.
func (c *call) lowerLogLevel() error {
	s := c.session
	wanted := c.wantedLogLevel()
	isLowEnough := func(st *state) bool { return st.LogLevel != "" && slices.Index(logLevels, st.LogLevel) <= wanted }
	if wanted < 0 || isLowEnough(s.current()) {
		return nil
	}
	err := s.update(c.ctx, func(st *state) error {
		if !isLowEnough(st) {
			st.LogLevel = logLevels[wanted]
		}
		return nil
	})
	if err != nil {
		return err
	}
	c.withEachOpen(s.sendLogLevel)
	return nil
}

// withRevision adds the rewrites that make the response which begins with start one of the client's revision.
func (c *call) withRevision(rewrites []mcpwire.Rewrite, start []byte) []mcpwire.Rewrite {
	if c.modern && c.Call.Method == mcpwire.MethodReadResource {
		// Which member has a URI depends on who asks, so no cache may share the answer.
		rewrites = append(rewrites, mcpwire.SetAt(mcpwire.PathCacheScope, quotedPrivate))
	}
	switch {
	case c.modern == c.conn.isModern():
		return rewrites
	case !c.modern:
		if mcpwire.HasNonObjectOutput(start) {
			rewrites = append(rewrites, mcpwire.RemoveAt(mcpwire.PathStructuredContent))
		}
		return append(rewrites, mcpwire.ReplaceAt(mcpwire.PathResultType, requireComplete))
	case c.Call.Method == mcpwire.MethodReadResource:
		rewrites = append(rewrites,
			mcpwire.AddAt(mcpwire.PathTTL, []byte("0")),
			mcpwire.AddAt(mcpwire.PathCacheScope, quotedPrivate))
	}
	return append(rewrites,
		mcpwire.RemoveAt(mcpwire.PathResultType),
		mcpwire.AddAt(mcpwire.PathResultType, quotedComplete))
}

func requireComplete(resultType []byte) ([]byte, error) {
	if mcpwire.Unquote(resultType) != "complete" {
		return nil, errNeedsInput
	}
	return resultType, nil
}

// errorCode replaces an older member's codes that 2026-07-28 forbids.
func (c *call) errorCode(code []byte) ([]byte, error) {
	if !c.sharesSession() {
		return mcpwire.RequireInteger(code)
	}
	switch string(code) {
	case strconv.Itoa(mcpwire.CodeResourceNotFound):
		return []byte(strconv.Itoa(mcpwire.CodeInvalidParams)), nil
	case strconv.Itoa(mcpwire.CodeURLElicitationRequired):
		return []byte(strconv.Itoa(mcpwire.CodeInternal)), nil
	}
	return mcpwire.RequireInteger(code)
}

// asksOlderClientForInput judges a response by its beginning.
func (c *call) asksOlderClientForInput(start []byte) bool {
	return !c.modern && c.conn.isModern() && mcpwire.MayAskForInput(start) && mcpwire.AsksForInput(start)
}

// retry sends the request again as a client of 2026-07-28 would, if that is all that response asks for.
func (c *call) retry(response []byte) error {
	if !mcpwire.AsksOnlyForRetry(response) {
		return errNeedsInput
	}
	if c.retries == maxRetries {
		return errEndlessRetries
	}
	c.closeReply()
	if err := pause(c.ctx, time.Duration(c.retries)*retryStep); err != nil {
		return err
	}
	c.retries++
	c.requestState = mcpwire.Member(response, mcpwire.PathRequestState...)
	return c.send()
}

// entriesForClient returns the entries of a list as the client's revision allows them.
func (r *request) entriesForClient(list *mcpwire.List, entries [][]byte) [][]byte {
	if r.modern || list != mcpwire.ToolList {
		return entries
	}
	tools := make([][]byte, len(entries))
	for i, tool := range entries {
		tools[i] = mcpwire.ToolForOlderClient(tool)
	}
	return tools
}

func pause(ctx context.Context, length time.Duration) error {
	select {
	case <-time.After(length):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
