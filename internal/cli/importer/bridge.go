package importer

import (
	"regexp"
	"slices"
	"strings"
)

var (
	// mcpRemote matches the package with any version, its program, and the script behind that.
	mcpRemote = regexp.MustCompile(
		`^(npm:)?mcp-remote(@.*)?$|[/\\]mcp-remote(\.cmd|\.exe|[/\\]dist[/\\]proxy\.js)?$`)
	remoteURL = regexp.MustCompile(`^(?i:https?://)|^\$\{`)

	// runnerFlags are the flags of npx and the like that take a value.
	runnerFlags = strings.Fields(`-p --package --registry --cache --prefix --loglevel`)
	// nodeChoosers begin the commands with which a script only picks its Node.js.
	nodeChoosers = strings.Fields(`source . nvm fnm`)

	// bridgeSwitches are the flags of mcp-remote and of `usher connect` that take no value.
	bridgeSwitches = strings.Fields(`
		--allow-http --debug --silent --enable-proxy --disable-resource-parameter
		--no-resource --assume-pkce --dpop --strict-host-pin --no-browser -y`)
)

// bridgeArguments returns the arguments of mcp-remote or `usher connect`, or nil if the command is neither.
func bridgeArguments(words []string) []string {
	words = withoutLauncher(afterCmd(words))
	if len(words) > 1 && programName(words[0]) == "usher" && words[1] == "connect" {
		return words[2:]
	}
	for i, word := range words {
		switch {
		case i > 0 && slices.Contains(runnerFlags, words[i-1]):
		case mcpRemote.MatchString(word):
			return words[i+1:]
		case i == 0 && runner.MatchString(programName(word)):
		case i == 0, !strings.HasPrefix(word, "-") && !slices.Contains([]string{"dlx", "exec", "x", "run"}, word):
			return nil
		}
	}
	return nil
}

// withoutLauncher returns what wsl or `sh -c SCRIPT` runs. A script that does more than that is returned as it is.
func withoutLauncher(words []string) []string {
	if len(words) > 1 && programName(words[0]) == "wsl" {
		words = words[1:]
	}
	i := scriptIndex(words)
	if i != len(words)-1 || i < 0 || !shell.MatchString(programName(words[0])) {
		return words
	}
	commands := commandsOf(words[i])
	// Only a shell knows what a variable holds, and a quoted semicolon splits no command.
	isPlain := !strings.ContainsAny(words[i], "$`<>") && len(commands) == len(commandsInLine.Split(words[i], -1))
	doesMore := func(command []string) bool { return !slices.Contains(nodeChoosers, command[0]) }
	if !isPlain || slices.ContainsFunc(commands[:len(commands)-1], doesMore) {
		return words
	}
	last := commands[len(commands)-1]
	if last[0] == "exec" {
		return last[1:]
	}
	return last
}

// unwrapBridge turns a command that only relays to a URL into that URL. It leaves any other as it is.
func (c *conversion) unwrapBridge(d *definition) {
	url, flags := splitBridgeArguments(bridgeArguments(d.words))
	if url == "" {
		return
	}
	d.words = nil
	d.url = url
	var dropped []string
	for _, flag := range flags {
		switch flag.name {
		case "--header", "-H":
			name, value, ok := strings.Cut(flag.value, ":")
			if !ok {
				c.note("A --header is not carried over, because it is not NAME:VALUE.")
				continue
			}
			d.headers = set(d.headers, strings.TrimSpace(name), value)
		case "--ignore-tool":
			d.hiddenTools = append(d.hiddenTools, flag.value)
		case "--enable-proxy":
			d.useProxy = true
		case "--transport":
			d.isSSE = flag.value == "sse-only"
		case "--allow-http", "-y": // Usher needs no permission for either
		default:
			dropped = append(dropped, d.signIn.readFlag(flag)...)
		}
	}
	c.noteNotCarried(dropped)
}

// splitBridgeArguments finds the URL among a bridge's flags. It returns "" if there is none.
func splitBridgeArguments(arguments []string) (url string, flags []pair[string]) {
	for i := 0; i < len(arguments); i++ {
		argument := strings.TrimSpace(arguments[i])
		end := strings.IndexAny(argument, "= ")
		hasNext := i+1 < len(arguments) && !strings.HasPrefix(arguments[i+1], "--")
		switch {
		case argument == "--" || argument == "":
		case url == "" && remoteURL.MatchString(argument):
			url = argument
		case !strings.HasPrefix(argument, "-"):
			flags = append(flags, pair[string]{name: "an argument after the URL"})
		case end > 0:
			flags = append(flags, pair[string]{argument[:end], argument[end+1:]})
		case hasNext && !slices.Contains(bridgeSwitches, argument):
			i++
			flags = append(flags, pair[string]{argument, arguments[i]})
		default:
			flags = append(flags, pair[string]{name: argument})
		}
	}
	return url, flags
}
