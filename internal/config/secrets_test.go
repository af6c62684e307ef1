package config

import (
	"fmt"
	"strings"
	"testing"
)

func TestWhatIsHiddenOfAVariable(t *testing.T) {
	for _, c := range []struct{ server, value, message, want string }{
		{`backend: "https://api.example/${V}/mcp"`, "sk-12345678", "POST /sk-12345678/mcp", "POST /${V}/mcp"},
		{`backend: "https://api.example/${V}/mcp"`, "c2st/MTIz+NA==", "?key=c2st%2FMTIz%2BNA%3D%3D", "?key=${V}"},
		{`backend: "${V}"`, "https://api.example/sk-12345678/mcp", "no /sk-12345678/ here", "no /${V}/ here"},
		{`backend: "${V}"`, "https://api.example/mcp?key=sk-12345678", "wrong key sk-12345678", "wrong key ${V}"},
		{`backend: "${V}"`, "https://sk-12345678.example/mcp", "lookup sk-12345678.example", "lookup ${V}"},
		{`backend: "https://api.example/${V}/mcp"`, "zq7wX1p", "to /v2/zq7wX1p/mcp", "to /v2/${V}/mcp"},
		{`backend: "https://api.example/mcp?k=${V}"`, "zq7w", "POST /mcp?k=zq7w", "POST /mcp?k=${V}"},
		{`backend: "http://127.0.0.1:${V}/mcp"`, "3001", "3001 bytes", "3001 bytes"},
		{`backend: "https://api.example", headers: {X-Key: "Key ${V}"}`, "sk-12345678", "sk-12345678?", "${V}?"},
		{`command: [x, "--key=${V}"]`, "sk-12345678", "bad sk-12345678", "bad ${V}"},
		{`command: [x], env: {KEY: "${V}"}`, "sk-12345678", "KEY=sk-12345678", "KEY=${V}"},
		{`command: [x], allow: [{who: ["group:${V}"], tools: [x]}]`, "engineering",
			"group:engineering", "group:engineering"},
	} {
		t.Run(c.server, func(t *testing.T) {
			cfg := mustLoad(t, "servers: {a: {"+c.server+"}}", Overrides{}, "V="+c.value)
			equal(t, cfg.Servers["a"].Secrets.Hide(c.message), c.want)
			if shown := fmt.Sprint(cfg.Settings()); c.message != c.want && strings.Contains(shown, c.value) {
				t.Errorf("the settings show %s", c.value)
			}
		})
	}
}

func TestARefusalQuotesNoVariable(t *testing.T) {
	const key = "sk-12345678"
	for _, text := range []string{
		`servers: {a: {backend: "ftp://api.example/${V}"}}`,
		`servers: {a: {backend: "https://api.example:${V}/mcp"}}`,
		`servers: {a: {backend: "https://me:${V}@api.example/mcp"}}`,
		`servers: {a: {backend: "${V}"}}`,
		`servers: {a: {backend: "https://api.example", headers: {X-Key: "${V}\n"}}}`,
	} {
		t.Run(text, func(t *testing.T) {
			_, err := load(t, text, Overrides{}, "V="+key)
			if err == nil || strings.Contains(err.Error(), key) {
				t.Errorf("got %v", err)
			}
		})
	}
}
