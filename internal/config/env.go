package config

import (
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"os"
	"reflect"
	"regexp"
	"strings"
	"unicode"
)

// readEnvironment applies USHER_A_B to the setting a.b. An empty variable counts as unset.
func (c *Config) readEnvironment() error {
	for _, f := range leaves("", reflect.ValueOf(c).Elem()) {
		if !f.value.CanSet() {
			continue
		}
		name := variableOf(f.key)
		text := os.Getenv(name)
		if f.secret {
			var err error
			if text, err = Secret(name); err != nil {
				return err
			}
		}
		if text == "" {
			continue
		}
		c.sources.set(f.key, name)
		if list, ok := f.value.Addr().Interface().(*[]string); ok {
			*list = strings.FieldsFunc(text, func(r rune) bool { return r == ',' || unicode.IsSpace(r) })
		} else if !setScalar(f.value, text) {
			return c.sources.errorf(f.key, "%q is not %s", text, kindOf(f.value))
		}
	}
	return nil
}

// Secret returns the variable name, or else the text of the file that
// name_FILE names, without final line ends. It is "" if neither is set.
func Secret(name string) (string, error) {
	value, path := os.Getenv(name), os.Getenv(name+"_FILE")
	if path == "" {
		return value, nil
	}
	if value != "" {
		return "", fmt.Errorf("both %s and %[1]s_FILE are set; unset one", name)
	}
	text, err := readTextFile(path)
	if err != nil {
		// The path is left out: it may be the secret itself, put in the wrong variable.
		return "", fmt.Errorf("cannot read the file that %s_FILE names: %w", name, err)
	}
	if text = strings.TrimRight(text, "\n"); text == "" {
		return "", fmt.Errorf("the file that %s_FILE names is empty; put the secret in it", name)
	}
	return text, nil
}

// readSecrets reads the secrets that have no key in the file.
func (c *Config) readSecrets() (err error) {
	if c.AdminPassword, err = Secret("USHER_ADMIN_PASSWORD"); err != nil {
		return err
	}
	key, err := Secret("USHER_MASTER_KEY")
	if err != nil || key == "" {
		return err
	}
	key = strings.NewReplacer("-", "+", "_", "/").Replace(strings.TrimRight(strings.TrimSpace(key), "="))
	if c.MasterKey, err = base64.RawStdEncoding.DecodeString(key); err != nil || len(c.MasterKey) != 32 {
		return errors.New("USHER_MASTER_KEY must be 32 bytes in base64; make one with `openssl rand -base64 32`")
	}
	return nil
}

var reference = regexp.MustCompile(`\$\$\{|\$\{(?:[A-Za-z_]\w*\})?`)

// expand replaces each ${NAME} with that Secret, and $${ with ${.
func expand(text string) (expanded string, failed error) {
	expanded = reference.ReplaceAllStringFunc(text, func(ref string) string {
		if ref == "$${" {
			return "${"
		}
		name := strings.Trim(ref, "${}")
		if name == "" {
			failed = cmp.Or(failed, errors.New("write a variable as ${NAME}, or $${ for the characters ${"))
			return ""
		}
		value, err := Secret(name)
		if err == nil && value == "" {
			err = fmt.Errorf("the variable %s is unset or empty; set it, or %[1]s_FILE", name)
		}
		failed = cmp.Or(failed, err)
		return value
	})
	return expanded, failed
}
