package config

import (
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/policy"
)

func (c *checker) checkPersonalTokens() {
	const whoKey = "personal_tokens.who"
	who := c.PersonalTokens.Who
	c.checkSelectors(whoKey, who)
	c.checkExclusions(whoKey, who)
	for i, selector := range who {
		named, _ := policy.Exclusion(selector)
		c.need(!strings.HasPrefix(named, "client:"), item(whoKey, i),
			"must name people; a machine client gets a token from `usher grant add --client`")
	}
	c.atLeast("personal_tokens.max_ttl", c.PersonalTokens.MaxTTL, time.Second)
}
