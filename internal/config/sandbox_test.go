package config

import (
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func TestSandboxTakesASectionOrABoolean(t *testing.T) {
	for settings, want := range map[string]Sandbox{
		"":                                  {},
		"sandbox: {}":                       {Mode: SandboxOn},
		"sandbox: true":                     {Mode: SandboxOn},
		"sandbox: false":                    {Mode: SandboxOff},
		"sandbox: {read: a, write: [b, c]}": {Mode: SandboxOn, Read: []string{"a"}, Write: []string{"b", "c"}},
		"<<: *base":                         {Mode: SandboxOn, Write: []string{"shared"}},
		"<<: *base, sandbox: false":         {Mode: SandboxOff},
		"sandbox: *box":                     {Mode: SandboxOn, Write: []string{"shared"}},
	} {
		t.Run(settings, func(t *testing.T) {
			text := "servers:\n  a: &base {command: [x], sandbox: &box {write: [shared]}}\n" +
				"  b: {command: [x], " + settings + "}"
			c := mustLoad(t, text, Overrides{})
			equal(t, c.Servers["b"].Sandbox, want)
			equal(t, slices.ContainsFunc(c.Settings(), func(s Setting) bool {
				return s.Key == "servers.b.sandbox" && s.Value == string(want.Mode)
			}), true)
		})
	}
}

func TestSandboxThatWouldMeanSomethingElseIsRefused(t *testing.T) {
	for settings, want := range map[string]string{
		"command: [x]\n    sandbox:":                         "must be {} for the basics",
		"command: [x]\n    sandbox: strict":                  "must be {} for the basics",
		"command: [x]\n    sandbox: [/srv]":                  "must be {} for the basics",
		"command: [x]\n    sandbox: {network: false}":        "the keys here are read, write",
		"command: [x]\n    sandbox: {read: ['']}":            "sandbox.read[0]: must name a folder",
		"command: [x]\n    sandbox: {write: [~/notes]}":      "write the whole path",
		"backend: http://127.0.0.1:1\n    sandbox: {}":       "only for a server with a command",
		"resource: https://example.com/mcp\n    sandbox: {}": "only for a server with a command",
	} {
		t.Run(settings, func(t *testing.T) {
			_, err := load(t, "servers:\n  a:\n    "+settings, Overrides{})
			if err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want %q", err, want)
			}
		})
	}
	if _, err := load(t, "", Overrides{Demo: true, Sandbox: true}); err == nil {
		t.Error("--sandbox was taken without a command")
	}
}

func TestSandboxPathsStartAtTheFile(t *testing.T) {
	folder := t.TempDir()
	file := write(t, filepath.Join(folder, "u.yaml"), "servers: {mcp: {command: [x], sandbox: {read: [docs]}}}")
	c := mustLoad(t, "", Overrides{File: file, Command: []string{"y"}, Sandbox: true})
	want := Sandbox{Mode: SandboxOn, FromArguments: true, Read: []string{filepath.Join(folder, "docs")}}
	equal(t, c.Servers["mcp"].Sandbox, want)
}
