package grants

import (
	"context"
	"time"

	"github.com/usher-mcp/usher/internal/resource"
	"github.com/usher-mcp/usher/internal/store"
)

// A client on the TypeScript SDK answers a step-up challenge with a refresh, which
// cannot add a scope, and asks its user only if that fails. So when a grant is
// challenged, refreshed, and challenged for the same scope again, all within
// stepUpWindow, its next refresh is refused. Nothing is spent or revoked.
const stepUpWindow = 10 * time.Second

// NoteStepUp notes a step-up challenge, and reports whether it is that second one.
// An outage costs only this help, so it is not reported.
func (a *Checker) NoteStepUp(ctx context.Context, c *resource.Caller, scope string) (again bool) {
	g, err := a.store.Grant(ctx, c.GrantID)
	if err != nil || g.RefreshUntil.IsZero() {
		return false
	}
	last, now := g.StepUp, time.Now().Truncate(time.Millisecond)
	recent := last != nil && last.Scope == scope && now.Sub(last.At) < stepUpWindow
	if recent && (last.Again || g.UsedAt.Before(last.At)) {
		return last.Again
	}
	return a.store.UpdateGrant(ctx, g.ID, func(g *store.Grant) { g.StepUp = &store.StepUp{Scope: scope, At: now, Again: recent} }) == nil && recent
}

// TakeRepeatedStepUp reports, once, that a refresh of g would answer a challenge in vain.
func (a *Checker) TakeRepeatedStepUp(ctx context.Context, g *store.Grant) bool {
	return g.StepUp != nil && g.StepUp.Again && time.Since(g.StepUp.At) < stepUpWindow &&
		a.store.UpdateGrant(ctx, g.ID, func(g *store.Grant) { g.StepUp = nil }) == nil
}
