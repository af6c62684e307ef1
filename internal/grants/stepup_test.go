package grants

import (
	"testing"
	"time"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/resource"
	"github.com/usher-mcp/usher/internal/store"
)

// stepUpStep is one event in the life of the grant "refreshed".
type stepUpStep func(*fixture)

func (f *fixture) refreshedGrant() *store.Grant {
	f.Helper()
	grant, err := f.store.Grant(f.ctx, "refreshed")
	f.ok(err)
	return grant
}

func challenge(scope string, wantRepeated bool) stepUpStep {
	return func(f *fixture) {
		if got := f.checker.NoteStepUp(f.ctx, &resource.Caller{GrantID: "refreshed"}, scope); got != wantRepeated {
			f.Fatalf("NoteStepUp for %s is %v, want %v", scope, got, wantRepeated)
		}
	}
}

func take(want bool) stepUpStep {
	return func(f *fixture) {
		if got := f.checker.TakeRepeatedStepUp(f.ctx, f.refreshedGrant()); got != want {
			f.Fatalf("TakeRepeatedStepUp is %v, want %v", got, want)
		}
	}
}

func wait(d time.Duration) stepUpStep { return func(*fixture) { time.Sleep(d) } }

// refresh rotates the grant's first refresh token.
func refresh(f *fixture) {
	grant := f.refreshedGrant()
	grant.UsedAt = time.Now()
	spent := &store.RefreshToken{ID: "first", GraceUntil: time.Now()}
	f.ok(f.store.RotateRefreshToken(f.ctx, grant, spent, &store.RefreshToken{ID: oauth.NewID(), GrantID: grant.ID}))
}

func TestARefreshIsRefusedAfterARepeatedStepUpChallenge(t *testing.T) {
	first, repeated := challenge("write", false), challenge("write", true)
	for name, steps := range map[string][]stepUpStep{
		"no challenge":               {take(false)},
		"one challenge":              {first, take(false)},
		"no refresh in between":      {first, first, take(false)},
		"refreshed and challenged":   {first, refresh, repeated, take(true), take(false)},
		"challenged a third time":    {first, refresh, repeated, wait(time.Second), repeated, take(true)},
		"another scope":              {first, refresh, challenge("delete", false), take(false)},
		"challenged just in time":    {first, refresh, wait(stepUpWindow - time.Millisecond), repeated},
		"challenged too late":        {first, refresh, wait(stepUpWindow), first, take(false)},
		"refreshed again too late":   {first, refresh, repeated, wait(stepUpWindow), take(false)},
		"the first challenge counts": {first, wait(stepUpWindow / 2), first, refresh, wait(stepUpWindow / 2), first},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(f *fixture) {
				now := time.Now()
				code := &store.Code{Hash: "code", UserID: "ann-id", ClientID: "app", ExpiresAt: now.Add(time.Minute)}
				f.ok(f.store.AddCode(f.ctx, code))
				grant := &store.Grant{
					ID:           "refreshed",
					UserID:       "ann-id",
					ClientID:     "app",
					UsedAt:       now,
					RefreshUntil: now.Add(grantTTL),
					ExpiresAt:    now.Add(grantTTL),
				}
				f.ok(f.store.RedeemCode(f.ctx, code.Hash, grant, &store.RefreshToken{ID: "first", GrantID: grant.ID}))
				time.Sleep(time.Second)
				for _, step := range steps {
					step(f)
				}
			})
		})
	}
}

func TestAGrantThatCannotBeRefreshedGetsNoStepUpNote(t *testing.T) {
	run(t, func(f *fixture) {
		f.addGrant("single", func(g *store.Grant) { g.RefreshUntil = time.Time{} })
		for _, grantID := range []string{"single", "unknown", NewMachineGrant(f.client("bot"), false)} {
			for range 2 {
				if f.checker.NoteStepUp(f.ctx, &resource.Caller{GrantID: grantID}, "write") {
					f.Errorf("a challenge to %s counts as repeated", grantID)
				}
			}
		}
		grant, err := f.store.Grant(f.ctx, "single")
		f.ok(err)
		if grant.StepUp != nil {
			f.Errorf("the grant has the note %+v", grant.StepUp)
		}
	})
}

func TestARefreshIsNotRefusedIfTheNoteCannotBeCleared(t *testing.T) {
	run(t, func(f *fixture) {
		grant := &store.Grant{ID: "login", StepUp: &store.StepUp{Scope: "write", At: time.Now(), Again: true}}
		f.closeStore()
		if f.checker.TakeRepeatedStepUp(f.ctx, grant) {
			f.Error("the refresh is refused")
		}
	})
}
