package config

import (
	"maps"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/policy"
)

var (
	// A prefix begins a tool's name, and is the host of a merged URI.
	mergePrefix = regexp.MustCompile(`^[A-Za-z0-9]([A-Za-z0-9._-]{0,62}[A-Za-z0-9])?$`)
	// notInToolName matches the characters that MCP's specification advises against.
	notInToolName = regexp.MustCompile(`[^A-Za-z0-9._-]`)
)

// IsPrefix reports whether a member of a merge can have this prefix.
func IsPrefix(prefix string) bool { return mergePrefix.MatchString(prefix) }

// PrefixesOverlap reports whether one name could begin with either prefix, for a client that ignores letter case.
func PrefixesOverlap(a, b string) bool {
	a = strings.ToLower(a) + "_"
	b = strings.ToLower(b) + "_"
	return strings.HasPrefix(a, b) || strings.HasPrefix(b, a)
}

// AsToolName returns name with an underscore for each character that a tool's new name cannot have.
func AsToolName(name string) string { return notInToolName.ReplaceAllString(name, "_") }

// memberSettings are those that only a member can have. On a merge they would do nothing.
var memberSettings = slices.Concat(backendSettings, []string{
	"env", "cwd", "max_processes", "sandbox", "client_roots", "user_auth",
	"approve", "limits", "tool_changes", "audit_arguments",
})

// ownTools are those that Usher adds to a server's, and that its messages name.
var ownTools = []string{"usher_link_account", "usher_allow_access"}

// checkMerge checks what a merge has in place of a backend's or a command's settings.
func (c *checker) checkMerge(key string, s *Server) {
	for _, name := range memberSettings {
		c.need(!c.sources.has(key+"."+name), key+"."+name,
			"has no effect on a merge; set it on the member, where it also holds for calls through the merge")
	}
	c.refuseIfSet(key, "a merge has the tools that its members list", "tools")
	c.refuseIfSet(key, "a merge takes only Usher's own tokens, as its members do", "issuer")
	for _, name := range []string{"exchange_from", "consent_exempt"} {
		c.need(!c.sources.has(key+"."+name), key+"."+name,
			"on a merge it would reach members that have not allowed it; set it on the member, for its own URL")
	}

	s.ToolChanges = policy.ChangesAllow // the members review their own
	if !c.sources.has(key + ".idle_timeout") {
		s.IdleTimeout = defaultIdleTimeout
	}
	c.atLeast(key+".idle_timeout", s.IdleTimeout, time.Second)
	c.checkMetadata(key+".metadata", s.Metadata)

	faultsBefore := len(c.faults)
	c.need(len(s.Merge) > 0, key+".merge", "has no members; give %s", mergeForms)
	for i, member := range s.Merge {
		at := item(key+".merge", i)
		c.checkMember(at, member, s.Merge[:i])
		c.checkPrefix(at, member, s.Merge[:i])
		scope := (&policy.Member{Prefix: member.Prefix}).AllToolsScope()
		_, isDefined := s.Scopes[scope]
		c.need(!isDefined, key+".scopes."+scope,
			"is already the scope for all the tools of %s; give yours another name", member.Server)
	}
	if len(c.faults) == faultsBefore { // or else it is not known which prefixes there are
		c.checkRename(key+".rename", *s)
	}
}

func (c *checker) checkMember(key string, m MergeMember, earlier Merge) {
	name := m.Server
	member, exists := c.Servers[name]
	_, prefixIsServer := c.Servers[m.Prefix]
	switch {
	case !exists && prefixIsServer && Nearest(name, c.ServerNames()) == "":
		c.fail(key, "%q is not one of the servers in this file; the prefix comes first, so write `%s: %s`",
			name, name, m.Prefix)
	case !exists:
		c.fail(key, "%q is not one of the servers in this file; %s", name, c.suggestMember(name))
	case earlier.Has(name):
		c.fail(key, "%s is a member already; list each server once", name)
	case member.IsMerge():
		c.fail(key, "%s is a merge, which cannot be a member of one; list the servers themselves", name)
	case member.Resource != "":
		c.fail(key, "%s guards itself, so the gateway cannot reach it for a user; leave it out", name)
	case member.Issuer != "":
		c.fail(key, "%s takes the tokens of another issuer, and a merge takes Usher's; leave it out", name)
	}
}

// suggestMember says what to write in place of a name that is no server's.
func (c *checker) suggestMember(name string) string {
	candidates := slices.DeleteFunc(c.ServerNames(), func(other string) bool {
		s := c.Servers[other]
		return s.IsMerge() || s.Resource != "" || s.Issuer != ""
	})
	if near := Nearest(name, candidates); near != "" {
		return "did you mean " + near + "?"
	}
	if len(candidates) == 0 {
		return "add it under servers, with a backend or a command"
	}
	return "name " + joinWords(candidates, "or")
}

// checkPrefix needs every merged name to belong to one member.
func (c *checker) checkPrefix(key string, member MergeMember, earlier Merge) {
	advice := "choose another, as in merge: {PREFIX: " + member.Server + "}"
	c.need(IsPrefix(member.Prefix), key,
		"%q cannot be a prefix, which has up to 64 ASCII letters, digits and . _ -, "+
			"and starts and ends with a letter or digit; %s", member.Prefix, advice)
	for _, other := range earlier {
		longer := max(strings.ToLower(member.Prefix), strings.ToLower(other.Prefix))
		c.need(!PrefixesOverlap(member.Prefix, other.Prefix), key,
			"with the prefixes %s and %s, a tool called %s_NAME could belong to either member; %s",
			other.Prefix, member.Prefix, longer, advice)
	}
}

func (c *checker) checkRename(key string, s Server) {
	renamedFrom := map[string]string{}
	for _, from := range slices.Sorted(maps.Keys(s.Rename)) {
		at := child(key, from)
		to := s.Rename[from]
		i := slices.IndexFunc(s.Merge, func(m MergeMember) bool { return strings.HasPrefix(from, m.Prefix+"_") })
		if i < 0 {
			c.fail(at, "begins with no member's prefix; give the merged name, such as %s_%s", s.Merge[0].Prefix, from)
			continue
		}
		member := s.Merge[i]
		own, namesTool := member.ownName(from)
		newOwn, keepsPrefix := member.ownName(to)
		switch {
		case !namesTool:
			c.fail(at, "is only a prefix; to change that, write merge: {PREFIX: %s}", member.Server)
		case !keepsPrefix:
			c.fail(at, "the new name must keep the prefix, which tells whose tool it is; write %s_NAME", member.Prefix)
		case AsToolName(to) != to || len(to) > 128:
			c.fail(at, "a tool's name has up to 128 ASCII letters, digits and . _ -")
		case slices.Contains(ownTools, own):
			c.fail(at, "is a tool of Usher's own, which keeps its name; remove the line")
		case slices.Contains(ownTools, newOwn) || slices.Contains(ownTools, to):
			c.fail(at, "%s is the name of a tool of Usher's own; choose another", to)
		case from == to:
			c.fail(at, "has that name already; remove the line")
		case renamedFrom[to] != "":
			c.fail(at, "%s is also the new name of %s; give each its own", to, renamedFrom[to])
		}
		renamedFrom[to] = from
	}
}
