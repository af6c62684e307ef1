package config

import (
	"strings"
	"testing"
)

func TestAuditArgumentsAreFewAndDistinct(t *testing.T) {
	letters := func(count int) string { return strings.Join(strings.Split("abcdefghijklmnopq"[:count], ""), ", ") }
	for list, want := range map[string]string{
		letters(16):  "",
		letters(17):  "audit_arguments: can name at most 16 arguments",
		"path, path": "audit_arguments[1]: is in the list twice",
		"'*'":        "audit_arguments[0]",
	} {
		t.Run(want, func(t *testing.T) {
			_, err := load(t, "servers: {a: {backend: 'http://127.0.0.1:1', audit_arguments: ["+list+"]}}", Overrides{})
			if want == "" {
				equal(t, err, nil)
				return
			}
			wantError(t, err, want)
		})
	}
}
