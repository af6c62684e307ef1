package merge

import (
	"fmt"
	"testing"
)

func TestOnlyARefusalOfTheSessionCountsAsNotRun(t *testing.T) {
	refusal := func(code int, text string) string {
		return fmt.Sprintf(`{"jsonrpc":"2.0","id":1,"error":{"code":%d,"message":%q}}`, code, text)
	}
	for name, c := range map[string]struct {
		session string
		status  int
		body    string
		want    bool
	}{
		"the specification's 404":     {"s", 404, "", true},
		"the TypeScript SDK":          {"s", 404, refusal(-32001, "Session not found"), true},
		"server-everything":           {"s", 400, refusal(-32000, "Bad Request: No valid session ID provided"), true},
		"it now wants a session":      {"", 400, "Missing session ID", true},
		"it has dropped the revision": {"", 400, refusal(-32022, "Unsupported protocol version"), true},

		"a 404 without a session": {"", 404, "", false},
		"an unknown method":       {"s", 404, refusal(-32601, "Method not found"), false},
		"an unknown resource":     {"s", 404, refusal(-32002, "Resource not found"), false},
		"a tool's own session":    {"s", 400, refusal(-32602, "unknown session id"), false},
		"a tool that has failed":  {"s", 400, refusal(-32603, "session expired"), false},
		"a result":                {"s", 400, `{"jsonrpc":"2.0","id":1,"result":{"text":"session id"}}`, false},
		"any other bad request":   {"s", 400, "Bad Request", false},
	} {
		if got := (&connection{Session: c.session}).saysExpired(c.status, []byte(c.body)); got != c.want {
			t.Errorf("%s: got %v", name, got)
		}
	}
}
