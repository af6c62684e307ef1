package config

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestSecondFactorIsRefusedWhereItWouldProtectNobody(t *testing.T) {
	for text, want := range map[string]string{
		"second_factor: true":                         "use optional or admins or everyone",
		"second_factor: admins\nlocal_sign_in: false": "applies only to local users",
	} {
		file := filepath.Join(t.TempDir(), "usher.yaml")
		equal(t, os.WriteFile(file, []byte(text), 0o600), nil)
		if _, err := Load(Overrides{File: file}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v", text, err)
		}
	}
}
