package config

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

var (
	// flagName does not match -pVALUE.
	flagName = regexp.MustCompile(`^(-[A-Za-z]|--[a-z]+(-[a-z]+)*)$`)
	// packageName matches a package, a module or an image, with its version.
	packageName = regexp.MustCompile(`^@?[a-z][a-z0-9._/-]*((@|:|==)[\w.^~-]+)?$`)

	// A launcher's first operand names what it runs. launcherWords may come before that, and take no value.
	launchers     = strings.Fields(`npx bunx pnpx npm pnpm yarn uvx uv pipx python python3 docker podman`)
	launcherWords = strings.Fields(`run exec dlx tool -y --yes -q --quiet -m -i --rm --init`)
)

// command returns the words of a command of s: its program, flags, paths and package, and the others hidden.
func (c *concealer) command(words []string, s Server) []string {
	shown := []string{words[0]}
	program := strings.TrimSuffix(filepath.Base(words[0]), filepath.Ext(words[0]))
	awaitsPackage := slices.Contains(launchers, program)
	flag := "" // the previous word, if this one may be its value
	for _, word := range words[1:] {
		name, value, hasValue := strings.Cut(word, "=")
		nextFlag := ""
		switch {
		case secretFlag.MatchString(flag):
			word = c.hide(word)
		case awaitsPackage && slices.Contains(launcherWords, word):
		case flagName.MatchString(word):
			nextFlag = word
		case hasValue && flagName.MatchString(name):
			word = name + "=" + c.argument(name, value, s)
		case awaitsPackage && flag == "":
			awaitsPackage = false
			if !packageName.MatchString(word) {
				word = c.argument(flag, word, s)
			}
		default:
			awaitsPackage = awaitsPackage && (program == "docker" || program == "podman")
			word = c.argument(flag, word, s)
		}
		shown = append(shown, word)
		flag = nextFlag
	}
	return shown
}

// argument returns what is shown of the value of a flag, which may be "".
func (c *concealer) argument(flag, value string, s Server) string {
	_, namesVariable := s.Env[value]
	switch {
	case secretFlag.MatchString(flag):
		return c.hide(value)
	case namesVariable, isExistingPath(value, s.Cwd):
		return value
	}
	return c.url(value)
}

// isExistingPath reports whether text names a file or a folder. A bare word does so only by chance.
func isExistingPath(text, cwd string) bool {
	if !strings.ContainsAny(text, `/\.`) {
		return false
	}
	if !filepath.IsAbs(text) {
		text = filepath.Join(cwd, text)
	}
	_, err := os.Stat(text)
	return err == nil
}
