// Package auditing tests what the audit log says of calls and refusals, on the built binary.
package auditing

import (
	"encoding/json"
	"fmt"
	"net/url"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

// event is an audit event as a script outside would read it.
type event struct {
	rig.Event
	Reason, Outcome string
	DurationMS      int64  `json:"duration_ms"`
	TraceID         string `json:"trace_id"`
	Arguments       json.RawMessage
}

const metricsToken = "0123456789abcdef0123456789abcdef"

// start serves one server named files at /mcp, with these settings.
func start(t *testing.T, server string, args ...any) *rig.Usher {
	t.Parallel()
	return rig.Start(t, rig.Options{
		YAML: "servers:\n  files:\n    path: /mcp\n" + fmt.Sprintf(server, args...),
		Env:  []string{"USHER_METRICS_TOKEN=" + metricsToken},
	})
}

func login(t *testing.T, u *rig.Usher, user string) (*rig.Client, rig.Tokens) {
	t.Helper()
	client := u.Register(t, nil)
	client.User = user
	return client, client.Login(url.Values{"scope": {"mcp:tools mcp:prompts mcp:resources"}})
}

// stored returns what usher audit finds with these flags.
func stored(t *testing.T, u *rig.Usher, flags ...string) (events []event) {
	t.Helper()
	output := u.Run(append([]string{"audit", "--json"}, flags...)...).OK()
	if err := json.Unmarshal([]byte(output), &events); err != nil {
		t.Fatal(err)
	}
	return events
}

// awaitStored waits for count events that match the flags, and fails if there are more.
func awaitStored(t *testing.T, u *rig.Usher, count int, flags ...string) (events []event) {
	t.Helper()
	rig.Eventually(t, fmt.Sprint(count, " events for ", flags), func() bool {
		events = stored(t, u, flags...)
		return len(events) >= count
	})
	if len(events) > count {
		t.Fatalf("%v finds %+v, want %d", flags, events, count)
	}
	return events
}

func wantText(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("no %q in %.3000s", part, text)
		}
	}
}
