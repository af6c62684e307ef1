package oauth_test

import (
	"testing"

	"github.com/usher-mcp/usher/internal/oauth"
)

func TestMixesScripts(t *testing.T) {
	for host, want := range map[string]bool{
		"example.com": false, "bücher.example": false, "пример.com": false, "mcpサーバー例.example": false, "::1": false,
		"ex\u0430mple.com": true, "XN--exmple-4nf.com": true, "g\u03bfod.example": true, "a_b.ex\u0430mple.com": true,
	} {
		if oauth.MixesScripts(host) != want {
			t.Errorf("%s: want %v", host, want)
		}
	}
}
