package client

import (
	"errors"
	"slices"
	"strings"
	"sync"
	"time"
)

// errStillRefused means that the client has just done what a challenge asks for.
var errStillRefused = errors.New("the server refuses the token that it has just asked for; `usher doctor` may say why")

const cooldownLength = time.Minute

// signInReason is the reason for every login but a step-up. No list of scopes can be equal to it.
const signInReason = "\x00"

// stepUpReason returns the reason for a login that is to add these scopes.
func stepUpReason(scopes []string) string {
	return strings.Join(slices.Sorted(slices.Values(scopes)), " ")
}

// cooldowns keeps a refusal, or a server that is never satisfied, from opening a browser tab for
// every request. During a cooldown, a further login for the same reason fails at once.
type cooldowns struct {
	byReason sync.Map // from a string to a *cooldown
}

type cooldown struct {
	until time.Time
	err   error
}

func (c *cooldown) isOver() bool { return time.Now().After(c.until) }

// begin makes logins for reason fail with err for a while. It also clears away the cooldowns that are over.
func (c *cooldowns) begin(reason string, err error) {
	for key, value := range c.byReason.Range {
		if value.(*cooldown).isOver() {
			c.byReason.Delete(key)
		}
	}
	c.byReason.Store(reason, &cooldown{until: time.Now().Add(cooldownLength), err: err})
}

func (c *cooldowns) end(reason string) { c.byReason.Delete(reason) }

// lastError returns the outcome of the last login for reason, or nil if its cooldown is over.
func (c *cooldowns) lastError(reason string) error {
	value, ok := c.byReason.Load(reason)
	if !ok {
		return nil
	}
	last := value.(*cooldown)
	if last.isOver() {
		return nil
	}
	return last.err
}
