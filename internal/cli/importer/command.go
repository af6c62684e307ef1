package importer

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

var (
	// runner matches the programs that run a script or a package, and are the same wherever they are installed.
	runner = regexp.MustCompile(`^(node|npx|npm|pnpm|pnpx|yarn|bunx?|deno|uvx?|pipx|docker|podman)$`)
	// runsProject matches the start of a command that runs the project in its working folder.
	runsProject = regexp.MustCompile(
		`^((npm|pnpm|yarn|bun) (-\S+ )*(run|start)|` +
			`(uv|poetry|pipenv|go|cargo|dotnet) run|deno task|bundle exec|make)\b`)
	// folderFlags make a runner start in another folder.
	folderFlags = strings.Fields(`--directory --cwd --dir -C`)
	// passedByName matches the NAME of a container runtime's `-e NAME`.
	passedByName = regexp.MustCompile(`(?:^|\s)(?:-e|--env)[ =]([A-Z_][A-Z0-9_]*)\b(=?)`)
)

func (c *conversion) convertCommand(d definition) {
	s := c.server
	s.isContainer = startsContainer(d.words)
	s.isSandboxed = !s.isContainer && c.noSandbox == nil
	c.convertCwd(d)
	c.convertEnv(d)

	s.command = []template{c.convertProgram(d.words[0])}
	changesFolder := slices.ContainsFunc(d.words, func(word string) bool {
		flag, _, _ := strings.Cut(word, "=")
		return slices.Contains(folderFlags, flag)
	}) && runner.MatchString(programName(d.words[0]))
	if d.cwd == "" && !changesFolder && c.needsWorkspace(d.words) {
		s.cwd = template(c.entry.workspace)
	}
	for i := 1; i < len(d.words); i++ {
		s.command = append(s.command, c.convertArgument(d.words, i))
	}
	s.env = c.env

	if len(d.headers) > 0 {
		c.noteNotCarried([]string{"headers"})
	}
	if d.signIn.usesOAuth {
		c.noteNotCarried([]string{"oauth"})
	}
	switch {
	case s.isContainer:
		c.noteUnsetInContainer(d.words)
	case c.noSandbox != nil:
		c.note("It has no sandbox (%v), so it can read Usher's keys and every user's files. "+
			"Make the command start a container.", c.noSandbox)
	case scriptIndex(d.words) >= 0 && slices.ContainsFunc(commandsOf(d.words[scriptIndex(d.words)]), startsContainer):
		c.note("Its script also runs a container runtime, which the sandbox denies. Run that step by itself.")
	}
}

// convertCwd carries over a working folder that exists. With any other, Usher would not start.
func (c *conversion) convertCwd(d definition) {
	if d.cwd == "" {
		return
	}
	cwd := template(c.resolve(expandTilde(string(c.expand(place{label: "cwd"}, d.cwd)))))
	if folder := c.vars.fill(cwd, (*variable).current); !filepath.IsAbs(folder) || !isFolder(folder) {
		c.note("Its cwd is not carried over, because %s is no folder here.", c.showPath(cwd))
		return
	}
	c.server.cwd = cwd
	c.keepsRelativePaths = true
}

// needsWorkspace reports whether the command finds something in its working folder that no argument can name.
func (c *conversion) needsWorkspace(words []string) bool {
	if !isFolder(c.entry.workspace) {
		return false
	}
	line := strings.Join(append([]string{programName(words[0])}, words[1:]...), " ")
	if c.server.isContainer || scriptIndex(words) >= 0 {
		return strings.Contains(line, " ./") || strings.Contains(line, "=./") || strings.Contains(line, " .:") ||
			strings.Contains(line, " compose ") || strings.Contains(line, " .env")
	}
	if i := slices.Index(words, "-m"); i > 0 && i+1 < len(words) { // Python looks there for the module
		module, _, _ := strings.Cut(words[i+1], ".")
		return exists(c.resolve(module)) || exists(c.resolve(module+".py"))
	}
	if operand := firstOperand(words); programName(words[0]) == "npx" && operand != "" { // and npx for the package
		return exists(c.resolve("node_modules/.bin/"+operand)) || exists(c.resolve("node_modules/"+operand))
	}
	return runsProject.MatchString(line) && !c.isDesktop && !strings.Contains(line, " --prefix")
}

func firstOperand(words []string) string {
	i := slices.IndexFunc(words[1:], func(word string) bool { return !strings.HasPrefix(word, "-") })
	if i < 0 {
		return ""
	}
	return words[1+i]
}

// convertProgram finds the program on this machine, since the client's file may be from another.
func (c *conversion) convertProgram(word string) template {
	p := place{label: "the command"}
	program := c.expand(p, word)
	if strings.Contains(string(program), "/") {
		program = c.anchor("", program)
	}
	program = c.hide(p, program)
	path := string(program)
	if strings.Contains(path, "/") && !filepath.IsAbs(path) {
		path = filepath.Join(string(c.server.cwd), path)
	}
	if program.hasVariable() || isProgram(path) {
		return program
	}
	if name := programName(path); runner.MatchString(name) && isProgram(name) {
		c.note("%s is not on this machine, so the %s on PATH takes its place.", c.showPath(program), name)
		return template(name)
	}
	c.note("The program %s was not found on this machine.", c.showPath(program))
	return program
}

func isProgram(path string) bool {
	_, err := exec.LookPath(path)
	return err == nil
}

func (c *conversion) convertArgument(words []string, i int) template {
	p := place{label: fmt.Sprintf("argument %d", i), isScript: i == scriptIndex(words)}
	previous := words[i-1]
	if isFlag(previous) && !strings.HasPrefix(words[i], "--") {
		p.name = previous
	}
	if isSecretName(p.name) {
		p.label = quoteName(previous)
	}
	if p.isScript {
		for _, s := range embeddedSecrets("", words[i]) {
			c.hideOwn(strings.Trim(words[i][s.start:s.end], "${}"))
		}
		return c.value(p, words[i])
	}

	flag, value := splitFlag(string(c.expand(p, words[i])))
	name := strings.TrimSuffix(flag, "=")
	if flag == "" {
		name = p.name
	}
	if i > 1 && slices.ContainsFunc(words[:i], takesFolders) {
		name = "folder"
	}
	if !c.server.isContainer {
		value = string(c.anchor(name, template(value)))
	}
	if slices.Contains(folderFlags, name) && runner.MatchString(programName(words[0])) {
		c.keepsRelativePaths = true
	}
	isShort := len(p.name) == 2
	// As in uvx -p python3.12, and docker run --user node:node.
	if isShort && isRunnersOwn(words, i) || c.server.isContainer && (isShort || p.name == "--user") {
		p.name = ""
	}
	return c.hide(p, template(flag+value))
}

// isRunnersOwn reports whether words[i] is for a runner such as npx, and not for the server that it runs.
func isRunnersOwn(words []string, i int) bool {
	return runner.MatchString(programName(words[0])) && slices.Contains([]string{"", "run"}, firstOperand(words[:i]))
}

// isFlag reports whether word is a flag whose value, if it has one, is the next word.
func isFlag(word string) bool {
	return strings.HasPrefix(word, "-") && !strings.ContainsAny(word, "= ")
}

// takesFolders reports whether word is the reference filesystem server, all of whose arguments are folders.
func takesFolders(word string) bool { return strings.Contains(word, "server-filesystem") }

// noteUnsetInContainer names the variables that a container was to get from the client's own environment.
func (c *conversion) noteUnsetInContainer(words []string) {
	for _, match := range passedByName.FindAllStringSubmatch(strings.Join(words, " "), -1) {
		if _, isSet := lookup(c.env, match[1]); !isSet && match[2] == "" {
			c.note("The container gets %s only if you add it under env.", quoteName(match[1]))
		}
	}
}

// showPath returns a path for use in a sentence.
func (im *importer) showPath(path template) string {
	return redact(im.vars.fill(path, func(v *variable) string { return "$" + v.name }))
}
