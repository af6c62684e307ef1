package keys

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/usher-mcp/usher/internal/store"
)

func using(algorithm string) Policy { return Policy{Algorithm: algorithm, TokenTTL: time.Hour} }

func wantStates(t *testing.T, st *store.Store, want string) []Info {
	t.Helper()
	infos := must(List(t.Context(), st))
	var got []string
	for _, k := range infos {
		got = append(got, k.Algorithm+" "+k.State)
	}
	if strings.Join(got, ", ") != want {
		t.Fatalf("the keys are %q, want %q", got, want)
	}
	return infos
}

// signer returns the id of the key that signs now.
func signer(t *testing.T, r *Ring) string {
	return must(r.Unseal(t.Context(), must(r.Seal(t.Context(), "claims")), new(string)))
}

// age moves every key into the past.
func age(t *testing.T, st *store.Store, by time.Duration) {
	must(0, st.UpdateSigningKeys(t.Context(), func(keys []*store.SigningKey) ([]*store.SigningKey, error) {
		for _, k := range keys {
			for _, at := range []*time.Time{&k.SignsFrom, &k.SignsUntil, &k.ExpiresAt} {
				if !at.IsZero() {
					*at = at.Add(-by)
				}
			}
		}
		return keys, nil
	}))
}

func TestAKeyIsPublishedThenSignsThenVerifiesThenGoes(t *testing.T) {
	t.Parallel()
	for _, algorithm := range []string{"ES256", "EdDSA", "RS256"} {
		st, root, p := newStore(t), newSecret(), using(algorithm)
		p.TokenTTL = 48 * time.Hour
		r := must(OpenRing(t.Context(), st, root, p))
		old := must(r.Seal(t.Context(), "claims"))
		// An operator's settings change neither the algorithm nor how long the key stays.
		for range 2 {
			must(0, NewRing(st, root, using("ES256")).Rotate(t.Context(), time.Hour))
		}
		keys := wantStates(t, st, algorithm+" signing, "+algorithm+" next")
		if signer(t, r) != keys[0].ID || len(must(r.Public(t.Context())).Keys) != 2 {
			t.Errorf("%s: the successor signs already, or is not published", algorithm)
		}
		age(t, st, time.Hour+p.TokenTTL)
		if _, err := r.Unseal(t.Context(), old, new(string)); err != nil || signer(t, r) != keys[1].ID {
			t.Errorf("%s: the successor does not sign, or the old token: %v", algorithm, err)
		}
		age(t, st, margin)
		wantStates(t, st, algorithm+" signing")
		if _, err := r.Unseal(t.Context(), old, new(string)); !errors.Is(err, ErrUnsealable) {
			t.Errorf("%s: a token of the expired key: %v", algorithm, err)
		}
	}
}

func TestReplicasRotateOnScheduleOnce(t *testing.T) {
	t.Parallel()
	var changes atomic.Int64
	st, root, p := newStore(t), newSecret(), using("ES256")
	p.RotateEvery, p.PublishFor, p.Changed = 10*time.Hour, time.Hour, func(context.Context, string) { changes.Add(1) }
	r := must(OpenRing(t.Context(), st, root, p))
	age(t, st, 9*time.Hour)
	must(0, r.Maintain(t.Context()))
	age(t, st, time.Hour)
	must(0, NewRing(st, root, using("ES256")).Maintain(t.Context())) // only by hand
	wantStates(t, st, "ES256 signing")
	var wg sync.WaitGroup
	for range 8 {
		wg.Go(func() { must(0, NewRing(st, root, p).Maintain(t.Context())) })
	}
	wg.Wait()
	if wantStates(t, st, "ES256 signing, ES256 next"); changes.Load() != 1 {
		t.Errorf("%d changes were reported", changes.Load())
	}
}

func TestWithdrawalLeavesASigner(t *testing.T) {
	t.Parallel()
	const retired, signing, next = 0, 1, 2
	for _, c := range []struct {
		gone   []int
		states string
		signer int // -1: a new key
	}{
		{[]int{retired}, "ES256 signing, ES256 next", signing},
		{[]int{signing}, "ES256 retired, ES256 signing", next},
		{[]int{next, next}, "ES256 retired, ES256 signing", signing},
		{[]int{signing, next}, "ES256 retired, ES256 signing", -1},
		{[]int{retired, signing, next}, "ES256 signing", -1},
	} {
		st := newStore(t)
		r := must(OpenRing(t.Context(), st, newSecret(), using("ES256")))
		must(0, errors.Join(r.Rotate(t.Context(), 0), r.Rotate(t.Context(), time.Hour)))
		before, ids := wantStates(t, st, "ES256 retired, ES256 signing, ES256 next"), []string{}
		for _, i := range c.gone {
			ids = append(ids, before[i].ID)
		}
		if err := r.Withdraw(t.Context(), ids[0], "unknown"); !errors.Is(err, ErrNoKey) {
			t.Errorf("an unknown id: %v", err)
		}
		must(0, r.Withdraw(t.Context(), ids...))
		after, now := wantStates(t, st, c.states), signer(t, r)
		for i, k := range before {
			if (k.ID == now) != (i == c.signer) {
				t.Errorf("without %v: key %d signs: %v", c.gone, i, k.ID == now)
			}
		}
		if last := after[len(after)-1]; !last.ExpiresAt.IsZero() {
			t.Errorf("without %v: the last key expires", c.gone)
		}
	}
}

func TestAnotherAlgorithmRetiresTheOldKeysForEveryReplica(t *testing.T) {
	t.Parallel()
	st, root := newStore(t), newSecret()
	old := must(OpenRing(t.Context(), st, root, using("ES256")))
	must(OpenRing(t.Context(), st, root, using("EdDSA")))
	must(0, old.Maintain(t.Context()))
	if keys := wantStates(t, st, "ES256 retired, EdDSA signing"); signer(t, old) != keys[1].ID {
		t.Error("a replica with the old setting signs with the retired key")
	}
	age(t, st, time.Hour+margin)
	wantStates(t, st, "EdDSA signing")
}

func TestMasterRotationSurvivesACrashAtEachStep(t *testing.T) {
	t.Parallel()
	for _, committed := range []bool{false, true} {
		st, m, next := newStore(t), Master{File: filepath.Join(t.TempDir(), "master.key")}, newSecret()
		root := must(OpenRoot(t.Context(), st, m))
		must(m.stage(next))
		if committed {
			must(0, st.SetSetting(t.Context(), rootSetting, next.Seal(root[:], rootSetting)))
		}
		if must(OpenRoot(t.Context(), st, m)) != root || m.Check(t.Context(), st) != nil {
			t.Errorf("committed %v: the key file does not open the root", committed)
		}
		time.Sleep(time.Millisecond) // the old key's copy is named by the time
		before := must(os.ReadFile(m.File))
		done := must(RotateMaster(t.Context(), st, m, nil))
		if must(OpenRoot(t.Context(), st, m)) != root || string(must(os.ReadFile(done.OldFile))) != string(before) {
			t.Errorf("committed %v: the root changed, or the old key is lost", committed)
		}
		if err := (Master{File: done.OldFile}).Check(t.Context(), st); !errors.Is(err, ErrWrongMaster) {
			t.Errorf("committed %v: the old key: %v", committed, err)
		}
	}
}
