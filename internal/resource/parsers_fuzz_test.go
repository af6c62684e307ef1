package resource

import (
	"encoding/json"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/internal/policy"
)

func FuzzAFilteredListShowsNoForbiddenTool(f *testing.F) {
	for _, message := range []string{
		`{"id":1,"result":{"tools":[{"name":"open"},{"name":"secret"}],"nextCursor":"c"}}`,
		`{"result":{"tools":[{"name":"secret","Name":"open"},null]}}`,
		`{"result":{"tools":[],"tools":[{"name":"s\u0065cret"}]}}`,
		`{"result":{"content":[],"tools":[{"name":"secret"}]}}`,
		`{"Result":{"Tools":[{"Name":"secret","name":"open"},{"name":"open","NAME":"secret"}]}}`,
		`[null,{"result":{"tools":[{}]}}]`,
		`{"result":`,
	} {
		f.Add([]byte(message))
	}
	g := &Protected{Config: Config{Server: &policy.Server{
		Rules: []policy.Rule{{Who: []string{"*"}, Tools: []string{"open"}}},
	}}}
	f.Fuzz(func(t *testing.T, message []byte) {
		filter := g.FilterFor(&Caller{Who: policy.Who{User: "al"}}, false)
		filter.Unasked = true
		out, err := filter.Apply(message)
		if err != nil || out == nil {
			return
		}
		if !json.Valid(out) {
			t.Fatalf("%s becomes %s", message, out)
		}
		// One client matches the names of members exactly. What is no object lists nothing.
		var exact map[string]any
		_ = json.Unmarshal(out, &exact)
		result, _ := exact["result"].(map[string]any)
		tools, _ := result["tools"].([]any)
		var names []any
		for _, tool := range tools {
			members, _ := tool.(map[string]any)
			names = append(names, members["name"])
		}
		// Another ignores their case.
		var lenient struct {
			Result struct{ Tools []struct{ Name any } }
		}
		_ = json.Unmarshal(out, &lenient)
		for _, tool := range lenient.Result.Tools {
			names = append(names, tool.Name)
		}
		if slices.ContainsFunc(names, func(name any) bool { return name != "open" }) {
			t.Errorf("%s shows %v", message, names)
		}
	})
}

func FuzzATokenComesFromItsHeaderAlone(f *testing.F) {
	f.Add("bearer  a.b.c", "")
	f.Add("DPoP a", "access%5Ftoken=b")
	f.Add("Basic YTpi", "x=1")
	f.Add("Bearer ", ";")
	f.Fuzz(func(t *testing.T, header, query string) {
		r := &http.Request{URL: &url.URL{RawQuery: query}, Header: http.Header{"Authorization": {header}}}
		token, err := AccessToken(r)
		if err != nil {
			if !errors.Is(err, ErrInvalidToken) && !errors.Is(err, ErrNoToken) {
				t.Errorf("%q counts as an outage: %v", header, err)
			}
			return
		}
		scheme := strings.ToLower(strings.TrimRight(strings.TrimSuffix(header, token), " "))
		if token == "" || scheme != "bearer" && scheme != "dpop" || r.URL.Query().Has("access_token") {
			t.Errorf("%q with the query %q gives %q", header, query, token)
		}
	})
}
