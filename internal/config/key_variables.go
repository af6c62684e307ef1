package config

import (
	"regexp"
	"slices"
	"strings"
)

// This file says which variables must not take a user's key, since a user can paste any text as one.
// No such list is complete: it keeps an operator from a mistake, and the sandbox bounds the rest.
// All names are in upper case.

var (
	// steeringNames are read by shells, the C library and common tools, or are inherited from Usher.
	steeringNames = strings.Fields(`
		USER LOGNAME USERNAME USERPROFILE SHELL PWD OLDPWD LANG LANGUAGE TZ TERM TERMINFO TEMP TMP
		ENV IFS PS1 PS2 PS4 SHELLOPTS BASHOPTS GLOBIGNORE HOSTALIASES LOCALDOMAIN
		EDITOR VISUAL PAGER BROWSER DISPLAY LESSOPEN LESSCLOSE CC CXX SSLKEYLOGFILE
		APPDATA LOCALAPPDATA COMSPEC HOMEDRIVE PATHEXT PROCESSOR_ARCHITECTURE PROGRAMDATA PROGRAMFILES SYSTEMDRIVE
		GOENV GOTOOLCHAIN GOBIN GOCACHE GOCACHEPROG GOMODCACHE GOSUMDB GOAUTH GODEBUG GOWORK
		GOOGLE_APPLICATION_CREDENTIALS AWS_PROFILE`)

	// ownedPrefix matches the variables of Usher, of the loader and of npm, all of which are settings.
	ownedPrefix = regexp.MustCompile(`^_*(USHER|LD|DYLD|NPM_CONFIG|BASH)_`)

	// toolPrefix matches the variables of runtimes and their tools, some of which do hold keys.
	toolPrefix = regexp.MustCompile(`^_*(PYTHON|PERL|RUBY|` +
		`(NODE|NPM|YARN|PNPM|COREPACK|BUN|DENO|TS_NODE|TSX|UV|PIP|PIPX|CONDA|PYENV|VIRTUAL|GEM|BUNDLE|PHP|LUA|` +
		`JAVA|JDK|DOTNET|CORECLR|COMPLUS|CARGO|RUSTC|RUSTUP|GIT|SSH|SSL|OPENSSL|CURL|GLIBC|MALLOC|LC|XDG|DBUS|` +
		`DOCKER|CONTAINER|CONTAINERD)_)`)
	keySuffix = regexp.MustCompile(`_(KEY|APIKEY|TOKEN|SECRET|PASSWORD|PAT)$`)

	// steeringSuffix matches what names a file, a program, its options or a proxy, whichever program reads it.
	steeringSuffix = regexp.MustCompile(`(PATH|DIR|HOME|ROOT|PROXY|OPTIONS|OPTS|FLAGS|CONFIG|ASKPASS|` +
		`(^|_)(FILE|FOLDER|DIRECTORY|COMMAND|CMD|ARGS|BIN|SCRIPT|BUNDLE))$`)

	// addressVariable matches what names a host. That may be meant, as for a database's URL with its password.
	addressVariable = regexp.MustCompile(`(URL|URI|HOST|ENDPOINT|DSN|CONNECTION_STRING)$`)
)

// steersProcess reports whether whoever chooses the variable's value could run code, or redirect the process.
func steersProcess(variable string) bool {
	name := strings.ToUpper(variable)
	isToolSetting := toolPrefix.MatchString(name) && !keySuffix.MatchString(name)
	return isToolSetting || slices.Contains(steeringNames, name) ||
		ownedPrefix.MatchString(name) || steeringSuffix.MatchString(name)
}
