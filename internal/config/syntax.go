package config

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/goccy/go-yaml"
	"github.com/goccy/go-yaml/lexer"
	"github.com/goccy/go-yaml/token"
)

const noBreakSpaceAdvice = "holds a no-break space, as text copied from a web page may; type a plain space instead"

// bareExclusionAdvice is for a tag, as which YAML reads a bare !. No setting takes one.
const bareExclusionAdvice = `put a value that begins with ! in quotes, as in "!delete_*"`

// syntaxHints explain the usual causes of a syntax error, by what its line has. The first that matches is used.
var syntaxHints = []struct {
	line   *regexp.Regexp
	advice string
}{
	{regexp.MustCompile(`\x{a0}`), noBreakSpaceAdvice},
	{regexp.MustCompile("^\\s*```"), "is the fence of a code block in Markdown; remove it, and the one at the end"},
	{regexp.MustCompile(`^ *\t`), "is indented with a tab; indent with spaces"},
	{regexp.MustCompile(`[\[,]\s*@|^\s*- @|: @`), `put a value that begins with @ in quotes, as in "@scope/package"`},
	{regexp.MustCompile(`[\[,]\s*\*\s*[,\]]`), `put * in quotes, as in ["*"]`},
	{regexp.MustCompile(`[\[,]\s*!`), bareExclusionAdvice},
	{regexp.MustCompile(`[\[{][^"']*\$\{`), `inside [ ] or { }, put a variable in quotes, as in "${NAME}"`},
}

// pastedServers matches the key under which an MCP client has its servers, in JSON or in TOML.
var pastedServers = regexp.MustCompile(`(?m)^\s*("mcpServers"\s*:|\[mcp_servers\.)`)

var keyBeforeNoBreakSpace = regexp.MustCompile(`^[ -]*[\w.-]+:\x{a0}`)

// syntaxError turns the parser's error about text into one line that says what to mend.
func (f *file) syntaxError(text string, err error) error {
	pasted := pastedServers.FindStringIndex(text)
	if pasted != nil {
		return fmt.Errorf("%s:%d: this is from an MCP client's file, and Usher's servers have a form of their own; %s",
			f.name, 1+strings.Count(text[:pasted[1]], "\n"), useImporter)
	}
	yamlErr, ok := errors.AsType[yaml.Error](err)
	if !ok || yamlErr.GetToken() == nil {
		return fmt.Errorf("%s is not YAML: %w", f.name, err)
	}
	line := yamlErr.GetToken().Position.Line
	lines := strings.Split(text, "\n")
	for _, hint := range syntaxHints {
		if line >= 1 && line <= len(lines) && hint.line.MatchString(lines[line-1]) {
			return fmt.Errorf("%s:%d: %s", f.name, line, hint.advice)
		}
	}
	if tag := lineOfFirstTag(text); tag > 0 && tag <= line { // it swallows what follows, such as a list's ]
		return fmt.Errorf("%s:%d: %s", f.name, tag, bareExclusionAdvice)
	}
	// Such a key is read as text, so the parser stops only at the next key, which may be far below.
	if earlier := slices.IndexFunc(lines, keyBeforeNoBreakSpace.MatchString); earlier >= 0 && earlier < line {
		return fmt.Errorf("%s:%d: %s", f.name, earlier+1, noBreakSpaceAdvice)
	}
	// The library's full message quotes the lines around the error, which may hold secrets.
	return fmt.Errorf("%s:%d: %s (indent with spaces, and quote values that hold *, !, @, {, [ or a colon)",
		f.name, line, yamlErr.GetMessage())
}

// lineOfFirstTag returns 0 if text has no tag.
func lineOfFirstTag(text string) int {
	for _, t := range lexer.Tokenize(text) {
		isMalformedTag := t.Type == token.InvalidType && strings.HasPrefix(strings.TrimSpace(t.Origin), "!")
		if t.Type == token.TagType || isMalformedTag {
			return t.Position.Line
		}
	}
	return 0
}
