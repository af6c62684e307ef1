package config

func (c *checker) checkUserAuth(key string, s *Server) {
	key += ".user_auth"
	hasOAuth := c.sources.has(key + ".oauth")
	hasSecret := c.sources.has(key + ".secret")
	switch {
	case !c.sources.has(key):
	case hasOAuth == hasSecret:
		c.fail(key, "give either `oauth: {}` or `secret: {header: NAME}`")
	case hasOAuth:
		s.UserAuth.Kind = UserAuthOAuth
	default:
		s.UserAuth.Kind = UserAuthSecret
	}
}
