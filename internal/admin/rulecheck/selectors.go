package rulecheck

import (
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/policy"
)

// checkSelectors checks a list of callers or of approvers.
func (c *checker) checkSelectors(key string, selectors []string) {
	people := c.people
	for _, entry := range selectors {
		selector, _ := policy.Exclusion(entry)
		if selector == "*" || selector == policy.Self {
			continue
		}
		if c.checkPunctuation(key, entry, severalSelectors) || people == nil {
			continue
		}
		if id, isClient := strings.CutPrefix(selector, "client:"); isClient {
			c.checkClient(key, entry, id)
			continue
		}
		if people.matchesUser(entry) || people.isTooEarlyFor(entry) {
			continue
		}
		nobody := "no user"
		if len(people.providersOf(entry)) > 0 {
			nobody = "no user who has signed in so far"
		}
		c.warn(key, "%q matches %s%s; %s", entry, nobody, consequence(entry, "nobody"), people.adviceOn(entry))
	}
}

func (c *checker) checkClient(key, entry, id string) {
	client := c.people.clients[id]
	if client == nil {
		advice := "`usher client list` shows the ids"
		if meant := config.Nearest(id, c.people.others); meant != "" {
			advice = didYouMean(entry, "client:"+meant)
		}
		c.warn(key, "%q matches no client%s; %s", entry, consequence(entry, "nobody"), advice)
		return
	}
	actsForItself := slices.Contains(client.GrantTypes, oauth.GrantClientCredentials) ||
		slices.Contains(client.GrantTypes, oauth.GrantJWTBearer)
	if !actsForItself {
		c.warn(key, "%q matches no caller%s: it names a machine's own tokens, which this client cannot get, "+
			"and not the users who sign in through it; name those users", entry, consequence(entry, "nobody"))
	}
}

// adviceOn guesses what an entry that matches no user was meant to be.
func (p *People) adviceOn(entry string) string {
	kind, name, _ := strings.Cut(strings.TrimPrefix(entry, "!"), ":")
	for _, otherKind := range []string{"group", "user", "email"} {
		if p.matchesUser(otherKind + ":" + name) {
			return didYouMean(entry, otherKind+":"+name)
		}
	}
	known := p.namesOfKind(kind)
	if meant := config.Nearest(name, known); meant != "" && meant != name {
		return didYouMean(entry, kind+":"+meant)
	}
	for _, other := range known {
		// A provider puts its name before a user's, and may put a prefix or a path before a group's.
		if strings.HasSuffix(other, ":"+name) || strings.HasSuffix(other, "/"+name) {
			return didYouMean(entry, kind+":"+other)
		}
	}
	switch {
	case kind == "user" && strings.Contains(name, "@"):
		return didYouMean(entry, "email:"+name)
	case kind == "group" && len(known) > 0:
		return "the groups are " + someOf(known)
	}
	return "`usher user list` shows the users, with their addresses and groups"
}
