package config

import (
	"errors"
	"time"

	"github.com/usher-mcp/usher/internal/policy"
)

// CheckPersonalToken returns nil if who may make a personal token for server, and keep using one that they made.
// Otherwise the error tells the operator which setting stands in the way.
//
// Unless personal_tokens.who is set, a user gets no further with a token than with a client that registers itself.
func (c *Config) CheckPersonalToken(who policy.Who, server *policy.Server) error {
	if selectors := c.PersonalTokens.Who; selectors != nil {
		if !who.Matches(selectors) {
			return errors.New("personal_tokens.who does not name the user")
		}
		return nil
	}
	switch {
	case c.Registration.Mode != RegistrationOpen:
		return errors.New("personal_tokens.who is unset, and registration is not open")
	case c.Registration.LoopbackOnly: // a token could be pasted into any hosted client
		return errors.New("personal_tokens.who is unset, and registration.loopback_only is set")
	case server.ClosedToSelfRegistered:
		return errors.New("personal_tokens.who is unset, and registration.resources lacks the server")
	}
	return nil
}

// DescribeTTL returns a lifetime as the file would have it, cut down to MaxTTL.
func (p PersonalTokens) DescribeTTL(ttl time.Duration) string {
	return formatDuration(min(ttl, p.MaxTTL))
}
