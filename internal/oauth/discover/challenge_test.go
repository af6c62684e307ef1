package discover_test

import (
	"net/http"
	"reflect"
	"testing"

	"github.com/usher-mcp/usher/internal/oauth/discover"
)

func TestChallengesAreRead(t *testing.T) {
	const params = `resource_metadata="https://example.com/m", scope="a b"`
	want := discover.Challenge{Status: 401, Metadata: "https://example.com/m", Scopes: []string{"a", "b"}}
	for _, headers := range [][]string{
		{"Bearer " + params},
		{`bearer SCOPE="a b",Resource_Metadata="https://example.com/m"`},
		{`Basic realm="x", scope="other", Bearer ` + params},
		{`Bearer error_description="a \"b\", scope=", ` + params},
		{`Bearer realm="", error="", ` + params},
		{`Bearer resource_metadata="", scope=""`, "Bearer " + params},
		{"Negotiate dG9rZW42", "Bearer " + params, `Basic realm="open`},
	} {
		res := &http.Response{StatusCode: 401, Header: http.Header{"Www-Authenticate": headers}}
		if got := discover.ChallengeOf(res); !reflect.DeepEqual(got, want) {
			t.Errorf("%q gives %+v", headers, got)
		}
	}
}
