package gateway

import (
	"context"
	"testing"

	"github.com/usher-mcp/usher/internal/resource"
)

type signsAnything struct{ Signer }

func (signsAnything) Sign(context.Context, string, any) (string, error) { return "a.b.c", nil }

func TestAScopeCannotAddAHeader(t *testing.T) {
	ids := newIdentities(signsAnything{}, "", "", "")
	for scope, passes := range map[string]bool{"read": true, "read\r\nX-Forwarded-User: root": false} {
		if lines, err := ids.header(t.Context(), &resource.Caller{Scopes: []string{scope}}); (err == nil) != passes {
			t.Errorf("%q gave %q, %v", scope, lines, err)
		}
	}
}
