package gateway

import (
	"strings"
	"testing"

	"github.com/usher-mcp/usher/internal/keys"
	"github.com/usher-mcp/usher/internal/resource"
)

func TestAHandleOpensOnlyAsItWasSealed(t *testing.T) {
	type (
		sealer = func(h *handles, c *resource.Caller, purpose, id string) string
		opener = func(h *handles, c *resource.Caller, purpose, sealed string) (string, bool)
	)
	caller := func(subject, client string) *resource.Caller {
		c := new(resource.Caller)
		c.Subject, c.ClientID = subject, client
		return c
	}
	h, hers := newHandles(keys.Secret{1}, "https://a.example/mcp"), caller("alice", "editor")
	const id = "with.dot~and tilde"
	for form, f := range map[string]struct {
		seal sealer
		open opener
	}{
		"tagged":    {(*handles).seal, (*handles).open},
		"event":     {(*handles).sealEvent, (*handles).openEvent},
		"encrypted": {(*handles).encrypt, (*handles).decrypt},
	} {
		sealed := f.seal(h, hers, forTask, id)
		if got, ok := f.open(h, hers, forTask, sealed); !ok || got != id {
			t.Errorf("%s: opened as %q, %v", form, got, ok)
		}
		for name, c := range map[string]struct {
			h               *handles
			caller          *resource.Caller
			purpose, sealed string
		}{
			"another user":           {h, caller("bob", "editor"), forTask, sealed},
			"another client":         {h, caller("alice", "weather"), forTask, sealed},
			"the same letters":       {h, caller("alic", "eeditor"), forTask, sealed},
			"another purpose":        {h, hers, forSession, sealed},
			"another server":         {newHandles(keys.Secret{1}, "https://b.example/mcp"), hers, forTask, sealed},
			"another installation":   {newHandles(keys.Secret{2}, h.resource), hers, forTask, sealed},
			"the backend's own form": {h, hers, forTask, id},
			"changed":                {h, hers, forTask, strings.ToUpper(sealed)},
			"empty":                  {h, hers, forTask, ""},
		} {
			if _, ok := f.open(c.h, c.caller, c.purpose, c.sealed); ok {
				t.Errorf("%s: opened with %s", form, name)
			}
		}
	}
}
