package config

import "time"

func (c *checker) checkPersonalTokens() {
	c.atLeast("personal_tokens.max_ttl", c.PersonalTokens.MaxTTL, time.Second)
}
