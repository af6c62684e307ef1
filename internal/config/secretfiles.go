package config

import (
	"os"
	"reflect"
	"slices"
	"strings"
)

// SecretFile is a file from which a secret is read.
type SecretFile struct {
	Variable string // that names it, such as USHER_MASTER_KEY_FILE
	Path     string
}

// SecretFiles lists the files that the _FILE twins of secrets name.
func (c *Config) SecretFiles() []SecretFile {
	names := []string{"USHER_MASTER_KEY", "USHER_ADMIN_PASSWORD", "USHER_CLIENT_SECRET", "USHER_IDP_CLIENT_SECRET"}
	names = append(names, c.references...)
	for _, f := range leaves("", reflect.ValueOf(c).Elem()) {
		if f.secret {
			names = append(names, variableOf(f.key))
		}
	}
	slices.Sort(names)

	var files []SecretFile
	for _, name := range slices.Compact(names) {
		if path := os.Getenv(name + "_FILE"); path != "" {
			files = append(files, SecretFile{Variable: name + "_FILE", Path: path})
		}
	}
	return files
}

// referencesIn returns the NAME of each ${NAME} in text.
func referencesIn(text string) []string {
	var names []string
	for _, ref := range reference.FindAllString(text, -1) {
		if name := strings.Trim(ref, "${}"); name != "" {
			names = append(names, name)
		}
	}
	return names
}

// variableOf returns the variable that sets key.
func variableOf(key string) string {
	return "USHER_" + strings.ToUpper(strings.ReplaceAll(key, ".", "_"))
}
