package config

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/policy"
)

// ServerSummary describes a server in words, without secrets.
type ServerSummary struct {
	Name  string
	URL   string
	Kind  string   // what it is, such as "forwards to http://127.0.0.1:3001/mcp"
	Rules []string // who may use what
}

// ServerSummaries describes each server.
func (c *Config) ServerSummaries() (summaries []ServerSummary) {
	for _, name := range c.ServerNames() {
		s := c.Servers[name]
		summaries = append(summaries, ServerSummary{
			Name:  name,
			URL:   c.Resource(s),
			Kind:  c.describeKind("servers."+name, s),
			Rules: c.describeAccess("servers."+name, s),
		})
	}
	return summaries
}

// describeAccess adds to the rules what a reader needs to take them rightly.
func (c *Config) describeAccess(key string, s Server) (lines []string) {
	if s.Issuer != "" {
		issuer := c.shownText(key+".issuer", s.Issuer)
		lines = append(lines, "takes the tokens of "+issuer+", so its users are those who sign in there")
	}
	lines = append(lines, c.describeUserAuth(key+".user_auth", s.UserAuth)...)
	if s.IsMerge() {
		lines = append(lines, describeMergeAccess(s)...)
	} else {
		lines = append(lines, describeRules(s.Allow)...)
	}
	if len(s.Allow) > 1 && slices.ContainsFunc(s.Allow, hasExclusion) {
		lines = append(lines, `(each user gets what any rule gives: an "except" holds only within its own rule)`)
	}
	for _, approval := range s.Approve {
		lines = append(lines, describeApproval(approval))
	}
	for _, limit := range s.Limits {
		lines = append(lines, describeLimit(limit))
	}
	for _, from := range slices.Sorted(maps.Keys(s.Rename)) {
		lines = append(lines, from+" is called "+s.Rename[from])
	}
	return lines
}

func describeMergeAccess(s Server) []string {
	const byMembers = "each user gets what each member's own rules give"
	if s.Allow == nil {
		return []string{byMembers}
	}
	return append([]string{byMembers + ", and of that only this:"}, describeRules(s.Allow)...)
}

// describeUserAuth returns one line, or none for a server without user_auth.
func (c *Config) describeUserAuth(key string, u UserAuth) []string {
	switch u.Kind {
	case UserAuthOAuth:
		return []string{"each user links their own account there, by OAuth"}
	case UserAuthSecret:
		place := "the header " + u.Secret.Header
		if u.Secret.Env != "" {
			place = "the variable " + u.Secret.Env
		}
		if u.Secret.Prefix != "" {
			place += fmt.Sprintf(", after %q", c.shownText(key+".secret.prefix", u.Secret.Prefix))
		}
		return []string{fmt.Sprintf("each user gives their own %s, which goes into %s", u.Secret.Label, place)}
	}
	return nil
}

func hasExclusion(rule policy.Rule) bool {
	return slices.ContainsFunc(slices.Concat(rule.Who, rule.Tools, rule.Prompts), policy.IsExclusion)
}

func (c *Config) describeKind(key string, s Server) string {
	switch {
	case s.Demo:
		return "is the built-in sample server"
	case s.Resource != "":
		return "guards itself; Usher only issues its tokens"
	case s.IsMerge():
		return "merges " + s.Merge.Describe()
	case s.Backend != "":
		return "forwards to " + c.shownText(key+".backend", s.Backend) + with(namesOf("header", s.Headers))
	}
	// The arguments can hold secrets, so they are only counted.
	var details []string
	arguments := len(s.Command) - 1
	if arguments > 0 {
		details = append(details, fmt.Sprintf("%d %s (hidden)", arguments, plural(arguments, "argument")))
	}
	text := "runs " + c.commandAsWritten(key+".command", s)[0] + with(append(details, namesOf("variable", s.Env)...))
	if s.Sandbox.Mode != SandboxOn {
		text += ", without a sandbox"
	}
	return text
}

// namesOf returns one phrase, such as "the headers A, B", or none if values is empty.
func namesOf(noun string, values map[string]string) []string {
	if len(values) == 0 {
		return nil
	}
	return []string{"the " + plural(len(values), noun) + " " + strings.Join(slices.Sorted(maps.Keys(values)), ", ")}
}

func with(details []string) string {
	if len(details) == 0 {
		return ""
	}
	return " with " + joinWords(details, "and")
}

// SignInSummary says in one line for each way to sign in whom it admits.
func (c *Config) SignInSummary() (lines []string) {
	if c.LocalSignIn {
		lines = append(lines, "with a password: the users of `usher user add`")
	}
	for _, name := range slices.Sorted(maps.Keys(c.Providers)) {
		p := c.Providers[name]
		lines = append(lines, fmt.Sprintf("at %s (%s, %s): %s", name, p.Type, p.Issuer, describeWho(p.Allow)))
	}
	return lines
}

// Changes lists the settings that differ from the defaults of the profile, except those that the summaries describe.
func (c *Config) Changes() []Setting {
	usual := map[string]string{}
	for _, s := range c.withDefaultsOnly().Settings() {
		usual[s.Key] = s.Value
	}
	summarised := c.summarisedKeys()
	return slices.DeleteFunc(c.Settings(), func(s Setting) bool {
		followsFromOthers := !c.sources.has(s.Key) && s.Key != "listen" && s.Key != "registration.mode"
		return followsFromOthers || s.Value == usual[s.Key] || slices.Contains(summarised, s.Key)
	})
}

// withDefaultsOnly returns the settings that c would have if it gave only its servers' and providers' kinds.
func (c *Config) withDefaultsOnly() *Config {
	usual := defaults(c.Profile)
	for name, s := range c.Servers {
		usual.Servers[name] = Server{
			Backend: s.Backend, Command: s.Command, Merge: s.Merge, Resource: s.Resource, Demo: s.Demo,
		}
	}
	usual.Providers = map[string]Provider{}
	for name, p := range c.Providers {
		usual.Providers[name] = Provider{Type: p.Type}
	}
	_ = usual.check() // only for the defaults that it fills in: so bare a Config has faults
	return usual
}

// summarisedKeys lists the settings that ServerSummaries, SignInSummary and a sandbox's report describe.
func (c *Config) summarisedKeys() (keys []string) {
	add := func(section, names string) {
		for name := range strings.FieldsSeq(names) {
			keys = append(keys, section+"."+name)
		}
	}
	for name := range c.Servers {
		add("servers."+name, "path backend headers command env resource sandbox sandbox.read sandbox.write")
		add("servers."+name, "allow approve limits user_auth merge rename")
		add("servers."+name+".user_auth.secret", "label header prefix env")
	}
	for name := range c.Providers {
		add("providers."+name, "type issuer client_id client_secret allow")
	}
	return keys
}
