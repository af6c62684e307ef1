package config

import (
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"github.com/goccy/go-yaml/ast"

	"github.com/usher-mcp/usher/internal/policy"
)

const useImporter = "`usher init --from FILE` converts a client's JSON file"

// foreignKey is a group of keys that people bring from the files of other programs, above all of MCP clients.
type foreignKey struct {
	names  string // with spaces between, in any letter case
	meant  string // Usher's own key, if it has one in the same section
	advice string
}

// foreignKeys holds them by the section in which they turn up.
var foreignKeys = map[reflect.Type][]foreignKey{
	reflect.TypeFor[Config](): {
		{"mcpServers context_servers mcp", "servers", "Usher's servers lie under `servers`, in a form of their own; " +
			useImporter},
		{"inputs", "", "Usher asks for nothing; write a secret as ${NAME}, and set that variable"},
		{"port host bind address", "listen", "write `listen: HOST:PORT`"},
		{"public_url base_url external_url", "url", "did you mean url?"},
		{"data_dir", "data", "did you mean data?"},
		{"db dsn database_url", "database", "did you mean database?"},
	},
	reflect.TypeFor[Server](): {
		{"type transport transportType", "", "remove it: a server with `command: [PROGRAM, ARGUMENT]` speaks stdio, " +
			"and one with `backend: URL` speaks HTTP or SSE"},
		{"disabled enabled", "", "every server in the file is served; remove this line, " +
			"or turn the server off with `allow: []` or by making it a comment"},
		{"cmd", "command", "write `command: [PROGRAM, ARGUMENT]`"},
		{"environment envs env_vars", "env", "write `env: {NAME: VALUE}`"},
		{"envFile", "", "Usher reads no file of variables; write `env: {NAME: \"${NAME}\"}`, " +
			"and set NAME where Usher starts"},
		{"workingDirectory workingDir workdir", "cwd", "write `cwd: FOLDER`"},
		{"http_headers requestInit requestOptions", "headers", "write `headers: {NAME: VALUE}`"},
		{"auth bearer_token apiKey", "", "give the backend's key as " +
			"`headers: {Authorization: \"Bearer ${KEY}\"}`, or let each user give their own, with user_auth"},
		{"oauth", "", "write `user_auth: {oauth: {}}`, and each user links their own account"},
		{"autoApprove alwaysAllow trust", "", "remove it: the client decides which calls it asks its user about, " +
			"and `allow` decides who may make them"},
		{"rules includeTools enabled_tools allowedTools", "", "write `allow: [{who: [\"*\"], tools: [NAME]}]`"},
		{"deny excludeTools disabledTools", "", "write `allow: [{who: [\"*\"], tools: [\"*\", \"!NAME\"]}]`"},
		{"timeout", "", "remove it: the client decides how long it waits for a call"},
		{"name description version gallery source", "", "remove it, or make it a comment; a server's key is its name"},
	},
	reflect.TypeFor[UserOAuth](): {
		{"redirect_uri redirect_url callback_url callback_port", "", "remove it: Usher has one redirect URI, " +
			"which the server's admin page shows"},
		{"authorization_url authorization_endpoint token_url token_endpoint", "", "remove it: Usher reads the " +
			"endpoints from the server's metadata; for one on another domain, write `trust_hosts: [HOST]`"},
		{"enabled", "", "remove it: `oauth: {}` is enough"},
	},
	reflect.TypeFor[UserSecret](): {
		{"value key token", "", "remove it: each user gives their own key; " +
			"one that all share goes under the server's headers or env"},
	},
	reflect.TypeFor[policy.Rule](): {
		{"user users group groups", "who", "write `who: [\"user:NAME\", \"group:NAME\"]`"},
		{"deny except exclude", "", "put ! before what is excluded, as in `tools: [\"*\", \"!delete_*\"]`"},
	},
}

// The keys of a server whose advice repeats their value.
const (
	argumentKeys = "args arguments"
	addressKeys  = "url uri serverUrl httpUrl baseUrl endpoint upstream"
)

// foreignAdvice explains a key from another program's file.
func (u unknownKey) foreignAdvice() (advice, bool) {
	inServer := u.in == reflect.TypeFor[Server]()
	switch {
	case inServer && u.isOneOf(argumentKeys):
		words := slices.Concat(programAndArguments(valueOf(u.section, "command")), scalarsOf(u.value))
		return advice{text: "the arguments follow the program in one list: write `command: " + spellList(words) + "`"},
			true
	case inServer && u.isOneOf(addressKeys):
		return advice{text: "write `backend: " + spellURL(u.value) + "`", meant: child(u.parent, "backend")}, true
	}
	for _, foreign := range foreignKeys[u.in] {
		if !u.isOneOf(foreign.names) {
			continue
		}
		if foreign.meant == "" {
			return advice{text: foreign.advice}, true
		}
		return advice{text: foreign.advice, meant: child(u.parent, foreign.meant)}, true
	}
	if looksLikeServer(u.value) {
		text := "this looks like a server, which belongs right under `servers`; " + useImporter
		return advice{text: text, meant: child(u.parent, "backend")}, true
	}
	return advice{}, false
}

// misspeltForeignAdvice explains a key that is nearly one from another program's file, such as environmnt.
func (u unknownKey) misspeltForeignAdvice() (advice, bool) {
	var names []string
	if u.in == reflect.TypeFor[Server]() {
		names = strings.Fields(argumentKeys + " " + addressKeys)
	}
	for _, foreign := range foreignKeys[u.in] {
		names = append(names, strings.Fields(foreign.names)...)
	}
	near, edits := nearest(u.name, names)
	if near == "" || edits > 1 {
		return advice{}, false
	}
	u.name = near
	return u.foreignAdvice()
}

func (u unknownKey) isOneOf(names string) bool {
	return slices.ContainsFunc(strings.Fields(names), func(name string) bool { return fold(name) == fold(u.name) })
}

func looksLikeServer(node ast.Node) bool {
	return valueOf(node, "command") != nil || valueOf(node, "backend") != nil
}

// valueOf returns the value of the key name in node, or nil if node is no mapping with that key.
func valueOf(node ast.Node, name string) ast.Node {
	mapping, ok := node.(*ast.MappingNode)
	if !ok {
		return nil
	}
	for _, pair := range mapping.Values {
		if pair.Key.GetToken().Value == name {
			return pair.Value
		}
	}
	return nil
}

// scalarsOf returns the entries of a list as they are written, or the words of a single value.
func scalarsOf(node ast.Node) (texts []string) {
	switch n := node.(type) {
	case *ast.StringNode:
		return splitWords(n.Value)
	case *ast.SequenceNode:
		for _, entry := range n.Values {
			if _, isScalar := entry.(ast.ScalarNode); isScalar {
				texts = append(texts, entry.GetToken().Value)
			} else {
				texts = append(texts, omitted)
			}
		}
	}
	return texts
}

// programAndArguments returns the words of a client's command, where one string is the program alone.
func programAndArguments(command ast.Node) []string {
	program, ok := command.(*ast.StringNode)
	if ok && isPathWithSpaces(program.Value) {
		return []string{program.Value}
	}
	words := scalarsOf(command)
	if len(words) == 0 {
		return []string{"PROGRAM"}
	}
	return words
}

// spellURL returns the URL that node holds, or the word URL if that may hold a secret.
func spellURL(node ast.Node) string {
	text, ok := node.(*ast.StringNode)
	if !ok || !strings.Contains(text.Value, "://") || looksSecret(text.Value) {
		return "URL"
	}
	return text.Value
}

var (
	// jsonObject matches the start of a JSON object, after any comments.
	jsonObject = regexp.MustCompile(`\A(\s|//.*|/\*(?s:.*?)\*/)*\{`)
	// clientMember matches what an MCP client's file has, and Usher's settings do not.
	clientMember = regexp.MustCompile(
		`"(mcpServers|context_servers|inputs|args)"\s*:|"type"\s*:\s*"(stdio|http|sse)"|"mcp"\s*:\s*\{\s*"servers"`)
)

// looksLikeClientFile reports whether text seems to be an MCP client's JSON.
// Settings may be written as JSON too, so this only explains a file that does not load.
func looksLikeClientFile(text string) bool {
	return jsonObject.MatchString(text) && clientMember.MatchString(text)
}

func (f *file) clientFileError() error {
	return fmt.Errorf("%s is an MCP client's JSON, with keys such as mcpServers or args, and not Usher's settings; "+
		"convert it with `usher init --from %s`", f.name, spellForShell([]string{f.name}))
}
