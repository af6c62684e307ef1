// Package policy says who may use what on an MCP server, and what scopes mean. It does no I/O.
//
// It answers two families of questions about a [Server]. A call needs a yes from both.
//
// # Rules allow
//
// The operator's rules ([Rule]) allow a caller ([Who]) tools, prompts and resources, whatever token the caller has.
//
//   - [Server.AllowsCaller]: does any rule name the caller?
//   - [Server.Allows]: may the caller use this tool, prompt or resource? [Server.RuleFor] says by which rule.
//   - [Server.AllowsAny] and [Server.AllowsAll]: may the caller use something, or everything, of one [Kind]?
//   - [Server.RulesForTool]: which rules allow the caller this tool? Each may have a [Condition] on its arguments.
//   - [Server.AllowedScopes]: which of these scopes are of any use to the caller?
//
// # Scopes cover
//
// The scopes of a token or a grant cover what its client was given, whoever the user is.
//
//   - [Server.CoversTool]: do the scopes cover a call of this tool? [Server.ToolsIn] lists all that they cover.
//   - [Server.CoversScope]: do they give everything that another scope gives?
//   - [Servers.CoversAccess]: the same question, for the scopes on several servers ([Access]).
//   - [Server.LimitScopes]: how much of these scopes do some maximum scopes cover?
//   - [Server.Coverage] indexes scopes, for asking many such questions.
//
// # Merges
//
// [Server.WithMembers] makes a server that offers what its members have, under the names of [Member]. It answers the
// same questions, and allows only what its own rules and the member's both do.
//
//   - [Server.AllowsMember]: do the rules leave the caller anything of this member?
//   - [Server.ScopesAtMember]: what do the merge's scopes give at this member?
//
// # Kinds of scope
//
//   - An umbrella scope, such as mcp:tools, exists on every server ([UmbrellaScopes]).
//   - A named scope is a list of tool patterns to which the operator gave a name.
//   - A tool's own scope is its name, or tool:NAME ([Server.ToolScope]).
//   - A packed scope stands for the own scopes of many tools ([Server.Pack]).
//
// [Servers.AssignScopes] reads the scopes of a request, [Server.ScopesForToken] chooses those of a token,
// [Servers.FormatScope] writes them, and [Server.ParseTokenScope] reads them back.
package policy
