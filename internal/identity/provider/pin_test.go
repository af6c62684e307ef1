package provider

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/support/safehttp"
)

func TestTheStrictProfilePinsTheExactHost(t *testing.T) {
	const issuer = "https://id.example.com"
	const provider = "\nproviders: {corp: {issuer: 'https://id.example.com', client_id: a, client_secret: b, " +
		"allow: ['*'], trust_hosts: [named.example.com]}}"
	for _, c := range []struct {
		settings, host string
		refused        bool
	}{
		{"", "token", false},
		{"profile: strict", "token", true},
		{"profile: strict", "id", false},
		{"profile: strict", "named", false},
		{"network: {strict_host_pin: true}", "token", true},
		{"profile: strict\nnetwork: {strict_host_pin: false}", "token", false},
	} {
		file := filepath.Join(t.TempDir(), "usher.yaml")
		if err := os.WriteFile(file, []byte(c.settings+provider), 0o600); err != nil {
			t.Fatal(err)
		}
		cfg, err := config.Load(config.Overrides{File: file})
		if err != nil {
			t.Fatal(err)
		}
		p := &Provider{config: cfg.Providers["corp"].WithDefaults()}
		err = p.checkMetadata(metadata{
			Issuer:                issuer,
			AuthorizationEndpoint: issuer,
			JWKSURI:               issuer,
			TokenEndpoint:         "https://" + c.host + ".example.com/token",
		})
		if _, pinned := errors.AsType[*safehttp.PinError](err); pinned != c.refused || !pinned && err != nil {
			t.Errorf("%+v: %v", c, err)
		}
	}
}
