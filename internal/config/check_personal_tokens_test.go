package config

import (
	"testing"

	"github.com/usher-mcp/usher/internal/policy"
)

func TestFaultsInPersonalTokens(t *testing.T) {
	for text, want := range map[string]string{
		"personal_tokens: {who: [alice]}":          "names nobody",
		"personal_tokens: {who: ['client:ci']}":    "must name people",
		"personal_tokens: {who: ['!group:temps']}": "has only exclusions",
		"personal_tokens: {max_ttl: 0s}":           "personal_tokens.max_ttl",
	} {
		t.Run(text, func(t *testing.T) {
			_, err := load(t, text, Overrides{})
			wantError(t, err, want)
		})
	}
}

func TestWhoMayMakeAPersonalToken(t *testing.T) {
	const servers = "\nservers: {files: {backend: 'http://127.0.0.1:1/mcp'}, wiki: {backend: 'http://127.0.0.1:2/mcp'}}"
	const closed = "\nregistration: {mode: 'off', resources: [wiki]}"
	ann := policy.Who{User: "ann", Groups: []string{"eng"}}
	for text, want := range map[string]string{
		"":                                               "",
		"registration: {resources: [files]}":             "",
		"registration: {resources: [wiki]}":              "registration.resources lacks the server",
		"registration: {resources: []}":                  "registration.resources lacks the server",
		"registration: {mode: 'off'}":                    "registration is not open",
		"registration: {token: 0123456789abcdef}":        "registration is not open",
		"registration: {loopback_only: true}":            "registration.loopback_only",
		"personal_tokens: {who: []}":                     "does not name the user",
		"personal_tokens: {who: ['group:ops']}":          "does not name the user",
		"personal_tokens: {who: ['*', '!group:eng']}":    "does not name the user",
		"personal_tokens: {who: ['group:eng']}" + closed: "",
	} {
		t.Run(text, func(t *testing.T) {
			cfg, err := load(t, text+servers, Overrides{})
			if err != nil {
				t.Fatal(err)
			}
			err = cfg.CheckPersonalToken(ann, cfg.Policy("files"))
			if want == "" {
				equal(t, err, nil)
			} else {
				wantError(t, err, want)
			}
		})
	}
}
