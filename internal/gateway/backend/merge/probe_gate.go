package merge

import (
	"context"
	"math/rand/v2"
	"time"

	"github.com/maypok86/otter/v2"

	"github.com/usher-mcp/usher/internal/gateway/backend"
)

const (
	// probeInterval is how often one account may ask the same of a member that is down, with all its sessions together.
	probeInterval = 1500 * time.Millisecond
	// upFor is how long a success lets all of them try, unless one fails.
	upFor = 5 * time.Second

	maxProbeKeys = 100_000

	// methodStream stands for a GET or a subscriptions/listen in a probeKey.
	methodStream = "stream"
)

// probeGate bounds the requests that find out whether a member is back. They are the user's own, since a member may
// answer each user differently.
type probeGate struct {
	states *otter.Cache[probeKey, probeState]
}

type probeKey struct{ account, resource, method string }

// probeState lasts until a time. After that, one probe may go.
type probeState struct {
	isUp  bool
	until time.Time
}

func newProbeGate() *probeGate {
	return &probeGate{states: otter.Must(&otter.Options[probeKey, probeState]{MaximumSize: maxProbeKeys})}
}

func (s *session) probeKey(m backend.Member, method string) probeKey {
	return probeKey{account: s.key.owner.User, resource: m.Names().Server.Resource, method: method}
}

// take reports whether a probe may go now, and counts it.
func (g *probeGate) take(key probeKey) (mayGo bool) {
	g.states.Compute(key, func(st probeState, _ bool) (probeState, otter.ComputeOp) {
		now := time.Now()
		if now.Before(st.until) {
			mayGo = st.isUp
			return st, otter.CancelOp
		}
		mayGo = true
		return probeState{until: now.Add(probeInterval)}, otter.WriteOp
	})
	return mayGo
}

func (g *probeGate) noteUp(key probeKey) {
	g.states.Set(key, probeState{isUp: true, until: time.Now().Add(upFor)})
}

func (g *probeGate) noteDown(key probeKey) {
	g.states.Compute(key, func(st probeState, _ bool) (probeState, otter.ComputeOp) {
		if !st.isUp {
			return st, otter.CancelOp
		}
		return probeState{until: time.Now().Add(probeInterval)}, otter.WriteOp
	})
}

// await notes a failure, and returns true when the next probe may go, or false when ctx ends.
func (g *probeGate) await(ctx context.Context, key probeKey) bool {
	if ctx.Err() != nil {
		return false
	}
	g.noteDown(key)
	const step = probeInterval / 4
	for pause(ctx, step+rand.N(step)) == nil { //nolint:gosec // it only spreads the sessions over time
		if g.take(key) {
			return true
		}
	}
	return false
}
