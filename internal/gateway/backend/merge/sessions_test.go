package merge

import (
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/resource"
)

func TestAnAccountsLongestIdleSessionMakesRoom(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var table sessionTable
		r := &request{Request: new(backend.Request), merge: &Backend{ctx: t.Context()}}
		enter := func(user string) (s, evicted *session) {
			time.Sleep(time.Second)
			key := sessionKey{owner: resource.Owner{User: user}, handle: newHandle(mcpwire.HandshakeOf(nil))}
			s, evicted, err := table.enter(r, key)
			if err != nil {
				t.Fatal(err)
			}
			return s, evicted
		}
		bobs, _ := enter("bob")
		bobs.finishRequest()
		enter("alice") // it stays in use
		var idle []*session
		for range maxSessions - 1 {
			s, evicted := enter("alice")
			if evicted != nil {
				t.Fatal("a session was evicted while there was room")
			}
			s.finishRequest()
			idle = append(idle, s)
		}
		if _, evicted := enter("alice"); evicted != idle[0] {
			t.Error("another than her longest idle session was evicted")
		}
		if n := len(table.all()); n != maxSessions+1 {
			t.Errorf("%d sessions are kept", n)
		}
	})
}

func TestHandles(t *testing.T) {
	// Clients hold handles across an upgrade, so this one must always open.
	const released = "ID.eyJwcm90b2NvbFZlcnNpb24iOiIyMDI1LTA2LTE4IiwiY2FwYWJpbGl0aWVzIjp7InJvb3RzIjp7fX19"
	id, handshake, err := readHandle(released)
	declared := string(handshake.Capabilities)
	if err != nil || id != "ID" || handshake.Revision != "2025-06-18" || declared != `{"roots":{}}` {
		t.Errorf("got %q, %+v, %v", id, handshake, err)
	}
	for _, foreign := range []string{"", "5e1f3a52-c4d8", "a.b", "a.e30"} {
		if _, _, err := readHandle(foreign); !errors.Is(err, backend.ErrNoSession) {
			t.Errorf("%q gives %v", foreign, err)
		}
	}
}
