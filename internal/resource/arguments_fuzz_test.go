package resource

import (
	"encoding/json"
	"net/url"
	"path"
	"strings"
	"testing"

	jsonv2 "github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/policy"
)

// backendsCall is a call as a Go server declares it. Both of its parsers below ignore letter case, and take the last
// of two members that match; the second also ignores _ and -.
type backendsCall struct {
	Params struct {
		Arguments struct {
			Path    any
			Head    *float64
			Force   any
			Options struct{ Mode string }
		}
	}
}

func FuzzALenientBackendReadsTheArgumentsThatPassed(f *testing.F) {
	const good = `"path":"/public/a","head":5,"options":{"mode":"read"}`
	for _, params := range []string{
		`"arguments":{` + good + `}`,
		`"arguments":{"path":["/public/a","/public/b/./c"],"head":1e2,"options":{"mode":"read","x":[1]}},"_meta":{}`,
		`"arguments":{` + good + `},"Arguments":{"path":"/secret"}`,
		`"arguments":{` + good + `},"argument\u017f":{"force":true}`,
		`"arguments":{` + good + `,"Path":"/secret"}`,
		`"arguments":{` + good + `,"p_ath":"/secret"}`,
		`"arguments":{` + good + `,"FORCE":true}`,
		`"arguments":{` + good + `,"option\u017f":{"mode":"write"}}`,
		`"arguments":{"path":"/public/a","head":5,"options":{"mode":"read","Mode":"write"}}`,
		`"arguments":{"path":"/public/%2e%2e/secret","head":5,"options":{"mode":"read"}}`,
		`"arguments":{"path":"/public/..\\secret","head":5,"options":{"mode":"read"}}`,
	} {
		f.Add(params)
	}
	p := protect(f, func(c *Config) {
		conditions := map[string]policy.Condition{
			"path":         text("/public/*"),
			"head":         {Max: "100"},
			"force":        {Absent: true},
			"options.mode": text("read"),
		}
		c.Server.Rules = []policy.Rule{{Who: []string{"*"}, Tools: []string{"*"}, Arguments: conditions}}
	})
	parsers := []func([]byte, any) error{
		json.Unmarshal,
		func(body []byte, to any) error {
			anyCase := jsonv2.MatchCaseInsensitiveNames(true)
			return jsonv2.Unmarshal(body, to, anyCase, jsontext.AllowDuplicateNames(true))
		},
	}
	f.Fuzz(func(t *testing.T, params string) {
		body := []byte(`{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"run",` + params + `}}`)
		call, err := mcpwire.Read(body)
		if err != nil || p.Decide(reader, call, nil) != nil {
			return
		}
		for _, parse := range parsers {
			var read backendsCall
			if err := parse(body, &read); err != nil {
				continue // that backend runs nothing
			}
			got := read.Params.Arguments
			hasHead := got.Head != nil && *got.Head <= 100
			if !staysPublic(got.Path) || !hasHead || got.Force != nil || got.Options.Mode != "read" {
				t.Errorf("%s passes, and is read as %+v", body, got)
			}
		}
	})
}

// staysPublic resolves a path, or each of a list, as it is and after each of several decodings.
func staysPublic(value any) bool {
	if list, isList := value.([]any); isList {
		for _, item := range list {
			if !staysPublic(item) {
				return false
			}
		}
		return len(list) > 0
	}
	name, _ := value.(string)
	for range 5 {
		resolved := path.Clean(strings.ReplaceAll(name, `\`, "/"))
		if !strings.HasPrefix(resolved+"/", "/public/") {
			return false
		}
		if decoded, err := url.PathUnescape(name); err == nil {
			name = decoded
		}
	}
	return true
}
