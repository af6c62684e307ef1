package config

import "github.com/usher-mcp/usher/internal/policy"

func (c *checker) checkToolChanges(key string, s *Server) {
	c.oneOf(key+".tool_changes", &s.ToolChanges, policy.ChangesAllow, policy.ChangesWarn, policy.ChangesBlock)
}
