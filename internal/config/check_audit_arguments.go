package config

func (c *checker) checkAuditArguments(key string, s *Server) {
	for i, path := range s.AuditArguments {
		c.checkArgumentPath(item(key+".audit_arguments", i), path)
	}
}
