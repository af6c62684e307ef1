package config

// checkApprove checks the list of the calls that wait for a person.
func (c *checker) checkApprove(key string, s *Server) {
	for i, approval := range s.Approve {
		at := item(key+".approve", i)
		c.checkToolList(at+".tools", approval.Tools)
		c.need(len(approval.Tools) > 0, at, `needs tools, such as ["move_file"]`)
		c.need(len(approval.By) > 0, at, `needs by, such as ["group:sre"], or [self] for the caller`)
	}
}
