package merge

import (
	"context"
	"net/http"
	"slices"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
)

// logLevels are those of MCP, from the least severe on.
var logLevels = []string{"debug", "info", "notice", "warning", "error", "critical", "alert", "emergency"}

// setLogLevel tells the members whose sessions are open. The others are told when theirs opens.
func (r *request) setLogLevel() (*http.Response, error) {
	level := mcpwire.StringMember(r.Body, "params", "level")
	if !slices.Contains(logLevels, level) {
		refusal := mcpwire.Errorf(mcpwire.CodeInvalidParams, "Invalid params: level must be one of %v", logLevels)
		return r.refuse(http.StatusOK, refusal), nil
	}
	s := r.session
	err := s.update(r.ctx, func(st *state) error {
		st.LogLevel = level
		return nil
	})
	if err != nil {
		return nil, err
	}
	r.withEachOpen(s.sendLogLevel)
	return r.answer(mcpwire.EmptyResult(false)), nil
}

// sendLogLevel does nothing for a member of 2026-07-28, which gets the level with each request.
func (s *session) sendLogLevel(ctx context.Context, m backend.Member, c *connection) {
	level := s.current().LogLevel
	if level == "" || c.isModern() || !c.mayHave(m, "logging") {
		return
	}
	params := mcpwire.WithMember(nil, mcpwire.Quote(level), "level")
	_, _ = s.ask(ctx, m, c, mcpwire.MethodSetLogLevel, params) // a member that refuses keeps its own level
}
