package console

import (
	"maps"
	"slices"

	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/identity/linked/thirdparty"
	"github.com/usher-mcp/usher/internal/servers"
	"github.com/usher-mcp/usher/internal/support/visible"
	"github.com/usher-mcp/usher/internal/web"
)

// serverFacts says what a server is, and how it is doing. health is nil unless it is behind the gateway.
func (v *visit) serverFacts(s operator.Server, health *servers.Health) []web.Fact {
	facts := []web.Fact{codeFact("URL", s.Resource), {Name: "Health", Cell: v.healthCell(s)}}
	if health != nil {
		facts = append(facts, errorFacts(health)...)
		facts = append(facts, backendFacts(v.Config, s.Name)...)
		facts = append(facts, v.userAuthFacts(s.Name, health.UserAuth)...)
	}
	facts = append(facts, v.mergesFacts(s)...)
	if !s.Configured || s.Warning != "" {
		facts = append(facts, web.Fact{Name: "Verification", Cell: verificationCell(s)})
	}
	return append(facts, sandboxFacts(v.sandboxOf(s))...)
}

// How many characters of a server's error show in a list of servers, and on its own page.
const (
	briefFailure = 300
	fullFailure  = 1000
)

// describeFailure returns a server's error, which its backend may have written, as one line that hides nothing.
func describeFailure(err error, maxLength int) string {
	return visible.Line(visible.Shorten(err.Error(), maxLength))
}

// errorFacts says why a server is down, or why it last was.
func errorFacts(health *servers.Health) []web.Fact {
	if health.Err != nil {
		return []web.Fact{codeFact("Cause", describeFailure(health.Err, fullFailure))}
	}
	last := health.LastFailure
	if last.Err == nil {
		return nil
	}
	fact := codeFact("Last error", describeFailure(last.Err, fullFailure))
	fact.Note = "At " + timeCell(last.At).Text + ". It has answered since."
	return []web.Fact{fact}
}

// backendFacts says how the gateway reaches the server with this name. Of headers and variables it gives the names.
func backendFacts(cfg *config.Config, name string) []web.Fact {
	s := cfg.Servers[name]
	if s.Demo {
		return []web.Fact{textFact("Backend", "The built-in sample server")}
	}
	return nonEmptyFacts(
		codeFact("Backend", cfg.ShownBackend(name)),
		codeFact("Headers", shortList(slices.Sorted(maps.Keys(s.Headers)))),
		codeFact("Command", cfg.ShownCommand(name)),
		codeFact("Variables", shortList(slices.Sorted(maps.Keys(s.Env)))),
		codeFact("Working folder", s.Secrets.Hide(s.Cwd)),
	)
}

// userAuthFacts says how users link their accounts, if the server with this name needs them.
func (v *visit) userAuthFacts(name string, kind config.UserAuthKind) []web.Fact {
	switch kind {
	case config.UserAuthOAuth:
		redirectURI := codeFact("Redirect URI", v.Config.URL+thirdparty.CallbackPath(name))
		redirectURI.Note = "If you create a client at the third party, register this for it."
		return []web.Fact{textFact("Accounts", "Each user's own, linked by OAuth"), redirectURI}
	case config.UserAuthSecret:
		return []web.Fact{textFact("Accounts", "Each user's own, linked with a key")}
	}
	return nil
}
