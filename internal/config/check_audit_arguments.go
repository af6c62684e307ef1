package config

import "slices"

// maxAuditArguments bounds the size of an audit event, and the passes over a call's arguments.
const maxAuditArguments = 16

func (c *checker) checkAuditArguments(key string, s *Server) {
	key += ".audit_arguments"
	c.need(len(s.AuditArguments) <= maxAuditArguments, key, "can name at most 16 arguments")
	for i, path := range s.AuditArguments {
		c.checkArgumentPath(item(key, i), path)
		c.need(!slices.Contains(s.AuditArguments[:i], path), item(key, i), "is in the list twice")
	}
}
