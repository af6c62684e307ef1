package resource

import (
	"net/http"
	"testing"

	"github.com/usher-mcp/usher/internal/support/httpx"
)

func TestWhichPagesMayCall(t *testing.T) {
	const own, app, other, rebound = "https://usher.example", "https://app.example", "https://x.example", "http://host"
	type list = []string
	for name, c := range map[string]struct {
		listed, origins       list
		atGuard, atTheGateway bool
	}{
		"no page":                  {list{app}, nil, true, true},
		"a listed page":            {list{app}, list{app}, true, true},
		"another page":             {list{app}, list{other}, false, false},
		"the gateway's own page":   {list{app}, list{own}, false, true},
		"no list":                  {nil, list{other}, true, false},
		"any page":                 {list{"*"}, list{other}, true, true},
		"a sandboxed frame":        {list{"*"}, list{"null"}, false, false},
		"an empty header":          {list{app}, list{""}, true, false},
		"two headers":              {list{app}, list{app, app}, true, false},
		"DNS rebinding":            {list{"*"}, list{rebound}, true, false},
		"its host, listed by name": {list{"*", rebound}, list{rebound}, true, true},
	} {
		r := &http.Request{Host: "HOST", Header: http.Header{"Origin": c.origins}}
		cors := httpx.CORS{Origins: c.listed}
		if got := (OriginRule{CORS: cors}).Allows(r); got != c.atGuard {
			t.Errorf("%s: a guard allows it: %v", name, got)
		}
		if got := (OriginRule{CORS: cors, Own: own}).Allows(r); got != c.atTheGateway {
			t.Errorf("%s: the gateway allows it: %v", name, got)
		}
	}
}
