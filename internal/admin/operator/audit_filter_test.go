package operator

import (
	"strings"
	"testing"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/auditlog"
)

func TestAFilterThatCanMatchNothingIsRefused(t *testing.T) {
	for like, want := range map[audit.Event]string{
		{Decision: "allowed", Outcome: "ok"}:                "",
		{Type: audit.PromptGet, Outcome: "error"}:           "",
		{Type: audit.RequestRefused, Decision: "forbidden"}: "",
		{Decision: "denied"}:                                `"denied" is not a decision; use one of allowed,`,
		{Outcome: "failed"}:                                 `"failed" is not an outcome; use one of ok,`,
		{Type: audit.CallEnded}:                             "is not a type of event",
		{Decision: "forbidden", Outcome: "ok"}:              "only a call that was allowed has an outcome",
		{Type: audit.SignIn, Outcome: "ok"}:                 "no sign_in event has an outcome",
		{Type: audit.PromptGet, Outcome: "tool_error"}:      "no prompt_get event has the outcome",
		{Type: audit.RequestRefused, Decision: "allowed"}:   "no request_refused event has the decision",
	} {
		err := checkFilter(auditlog.Filter{Like: like})
		if (err == nil) != (want == "") || (err != nil && !strings.Contains(err.Error(), want)) {
			t.Errorf("%+v: got %v, want %q", like, err, want)
		}
	}
}
