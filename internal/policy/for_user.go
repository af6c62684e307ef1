package policy

// ForUser returns s with the tools that this user's linked account shows. Any other server is the same for everybody.
func (s *Server) ForUser(userID string) *Server {
	if s.CatalogOf == nil {
		return s
	}
	own := *s
	own.Catalog = s.CatalogOf(userID)
	return &own
}

// ForUser returns each of the servers as Server.ForUser does.
func (ss Servers) ForUser(userID string) Servers {
	own := make(Servers, len(ss))
	for i, s := range ss {
		own[i] = s.ForUser(userID)
	}
	return own
}
