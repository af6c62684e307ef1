package refusal

import (
	"context"
	"errors"
	"net/http"
	"testing"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/dpop"
	"github.com/usher-mcp/usher/internal/support/limit"
)

// newRecorder returns a Recorder that allows each client one failure, and the events that it has audited.
func newRecorder() (Recorder, *[]audit.Event) {
	events := new([]audit.Event)
	return Recorder{
		Failures: limit.New("failures", 0.0001, 1, func(context.Context, audit.Event) {}),
		Audit:    func(_ context.Context, e audit.Event) { *events = append(*events, e) },
	}, events
}

func TestLimitHidesTheRefusalOnlyFromACredentialThatWasNeverIssued(t *testing.T) {
	for credential, wantStatus := range map[string]int{
		"":                http.StatusBadRequest,
		oauth.NewSecret(): http.StatusBadRequest,
		"a guess":         http.StatusTooManyRequests,
	} {
		recorder, events := newRecorder()
		first := recorder.RefuseGrant(t.Context(), "app", credential, audit.AuthFailure, "unknown")
		if !oauth.Is(first, oauth.InvalidGrant) {
			t.Errorf("%q within the limit: got %v", credential, first)
		}
		second := recorder.RefuseGrant(t.Context(), "app", credential, audit.AuthFailure, "unknown")
		if oauth.AsError(second).Status != wantStatus {
			t.Errorf("%q past the limit: got %v, want the status %d", credential, second, wantStatus)
		}
		if len(*events) != 1 {
			t.Errorf("%q: audited %v, want only the first refusal", credential, *events)
		}
		if err := recorder.Count(t.Context(), "another app"); err != nil {
			t.Errorf("%q: another client gets %v", credential, err)
		}
	}
}

func TestOnlyAnInvalidProofIsAudited(t *testing.T) {
	for _, tt := range []struct {
		err        error
		wantEvents int
	}{
		{dpop.Invalid("is too old"), 1},
		{oauth.Errorf(oauth.UseNonce, "use the nonce"), 0},
		{errors.New("the database is down"), 0},
	} {
		recorder, events := newRecorder()
		if err := recorder.RefuseProof(t.Context(), tt.err); !errors.Is(err, tt.err) || len(*events) != tt.wantEvents {
			t.Errorf("%v: got %v, and audited %v", tt.err, err, *events)
		}
	}
}
