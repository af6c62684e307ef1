package rig

import (
	"os"
	"testing"
)

// Skip skips a test that this machine cannot run. Under CI=true it fails it.
func Skip(t testing.TB, why string) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatal(why)
	}
	t.Skip(why)
}
