package factor

import (
	"bytes"
	"context"
	"errors"
	"image/color"
	"image/png"
	"net/http"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pquerna/otp"
	"github.com/pquerna/otp/totp"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/keys"
	"github.com/usher-mcp/usher/internal/store"
)

// rfcSecret is the secret of RFC 6238, appendix B.
const rfcSecret = "GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ"

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// fixture has the users ann, who has enrolled with rfcSecret a minute ago, and bob.
type fixture struct {
	*Service
	t        *testing.T
	ann, bob *store.User
	issued   Issued
}

// run calls test on a fake clock.
func run(t *testing.T, test func(*fixture)) {
	synctest.Test(t, func(t *testing.T) {
		st, err := store.Open(t.Context(), filepath.Join(t.TempDir(), "usher.db"))
		must(t, err)
		defer func() { must(t, st.Close()) }()
		f := &fixture{t: t, ann: &store.User{ID: "a", Name: "ann"}, bob: &store.User{ID: "b", Name: "bob"}}
		f.Service = New(st, keys.Secret{}, func(context.Context, audit.Event) {})
		must(t, st.AddUser(t.Context(), f.ann))
		must(t, st.AddUser(t.Context(), f.bob))
		f.issued, err = f.Enrol(t.Context(), f.ann, "", rfcSecret, f.code(0))
		must(t, err)
		time.Sleep(time.Minute)
		test(f)
	})
}

// code returns the code of rfcSecret, so many steps from now.
func (f *fixture) code(steps time.Duration) string {
	code, err := totp.GenerateCode(rfcSecret, time.Now().Add(steps*30*time.Second))
	must(f.t, err)
	return code
}

func (f *fixture) try(typed string, want error) {
	f.t.Helper()
	if _, err := f.Check(f.t.Context(), f.ann, typed); !errors.Is(err, want) {
		f.t.Fatalf("%q: got %v, want %v", typed, err, want)
	}
}

func (f *fixture) wantPause(typed string, want time.Duration) {
	f.t.Helper()
	_, err := f.Check(f.t.Context(), f.ann, typed)
	refusal, ok := errors.AsType[*Refusal](err)
	if !ok || refusal.Status != http.StatusTooManyRequests || refusal.RetryAfter != want {
		f.t.Fatalf("got %#v, want a pause of %s", err, want)
	}
}

func TestACodeIsRightForThreeSteps(t *testing.T) {
	const code, step = "081804", 1111111109 / stepSeconds // from the RFC
	for offset, want := range map[int64]bool{-2: false, -1: true, 0: true, 1: true, 2: false} {
		got, matches := matchingStep(rfcSecret, code, time.Unix((step+offset)*stepSeconds, 0))
		if matches != want || (matches && got != step) {
			t.Errorf("%d steps away: got step %d, %t", offset, got, matches)
		}
	}
}

func TestEachCodeWorksOnce(t *testing.T) {
	run(t, func(f *fixture) {
		f.try(" "+f.code(0)[:3]+" "+f.code(0)[3:], nil)
		f.try(f.code(0), errUsedCode)
		f.try(f.code(-1), errUsedCode)
		f.try(f.code(1), nil)
		for _, typed := range []string{"", "12345", "\x00\xff", strings.Repeat("1", 5000)} {
			f.try(typed, errWrongCode)
		}
		f.try(strings.ToUpper(strings.ReplaceAll(f.issued.RecoveryCodes[0], "-", "")), nil)
		f.try(f.issued.RecoveryCodes[0], errWrongRecoveryCode)

		renewed, err := f.RenewRecoveryCodes(f.t.Context(), f.ann, f.issued.ID)
		must(f.t, err)
		f.try(f.issued.RecoveryCodes[1], errWrongRecoveryCode)
		f.try(renewed.RecoveryCodes[1], nil)
	})
}

func TestARecoveryCodeMayBeMiscopiedWithZeroAndOne(t *testing.T) {
	run(t, func(f *fixture) {
		digests := []string{f.recoveryDigest(f.ann, "oool2345llloabcd")}
		must(f.t, f.store.SetRecoveryCodes(f.t.Context(), f.ann.ID, f.issued.ID, "new", digests))
		f.try("00o1-2345-11l0-abcd", nil)
		f.try("oool-2345-lllo-abcd", errWrongRecoveryCode)
	})
}

func TestWrongCodesBringLongerPauses(t *testing.T) {
	run(t, func(f *fixture) {
		for range freeAttempts - 1 {
			f.try("aaaa-aaaa-aaaa-aaaa", errWrongRecoveryCode)
		}
		for _, minutes := range []time.Duration{1, 2, 4, 8, 16, 32, 60, 60} {
			f.try("wrong", errWrongCode)
			f.wantPause(f.code(0), minutes*time.Minute)
			f.wantPause(f.issued.RecoveryCodes[0], minutes*time.Minute)
			time.Sleep(minutes * time.Minute)
		}
		f.try(f.issued.RecoveryCodes[0], nil) // a refused try has not spent it
		f.try("wrong", errWrongCode)
		f.try(f.code(0), nil)
	})
	if got := pauseAfter(1 << 30); got != longestPause {
		t.Errorf("after very many: %s", got)
	}
}

func TestAFactorServesOnlyItsOwnUser(t *testing.T) {
	run(t, func(f *fixture) {
		stored, err := f.store.SecondFactor(f.t.Context(), f.ann.ID)
		must(f.t, err)
		stored.UserID = f.bob.ID
		annsDigest := f.recoveryDigest(f.ann, normalize(f.issued.RecoveryCodes[0]))
		must(f.t, f.store.SetSecondFactor(f.t.Context(), "", stored, []string{annsDigest}))
		if _, err := f.Check(f.t.Context(), f.bob, f.code(0)); !errors.Is(err, keys.ErrUnsealable) {
			f.t.Errorf("ann's secret in bob's row: %v", err)
		}
		if _, err := f.Check(f.t.Context(), f.bob, f.issued.RecoveryCodes[0]); !errors.Is(err, errWrongRecoveryCode) {
			f.t.Errorf("ann's recovery code in bob's row: %v", err)
		}
	})
}

func TestAChangeNeedsTheFactorThatWasChecked(t *testing.T) {
	run(t, func(f *fixture) {
		ctx := f.t.Context()
		_, enrolErr := f.Enrol(ctx, f.ann, "", rfcSecret, f.code(0))
		_, replaceErr := f.Enrol(ctx, f.ann, "earlier", rfcSecret, f.code(0))
		_, renewErr := f.RenewRecoveryCodes(ctx, f.ann, "earlier")
		for i, err := range []error{enrolErr, replaceErr, renewErr, f.Remove(ctx, f.ann, "earlier")} {
			if !errors.Is(err, errChanged) {
				f.t.Errorf("change %d: %v", i, err)
			}
		}
		f.try(f.issued.RecoveryCodes[0], nil)
	})
}

func TestWhoMustHaveOne(t *testing.T) {
	for _, c := range []struct {
		setting string
		user    store.User
		want    bool
	}{
		{config.SecondFactorOptional, store.User{Admin: true}, false},
		{config.SecondFactorAdmins, store.User{}, false},
		{config.SecondFactorAdmins, store.User{Admin: true}, true},
		{config.SecondFactorAdmins, store.User{Groups: []string{"ops"}}, true},
		{config.SecondFactorEveryone, store.User{}, true},
		{config.SecondFactorEveryone, store.User{Admin: true, Provider: "corp"}, false},
	} {
		c.user.Name = "ann"
		cfg := &config.Config{SecondFactor: c.setting, Admins: []string{"group:ops"}}
		if got := IsRequired(cfg, &c.user); got != c.want {
			t.Errorf("%s, %+v: got %t", c.setting, c.user, got)
		}
	}
}

func TestSetupNamesTheHostAndTheUser(t *testing.T) {
	const name = "ann+x@example.com"
	for issuer, want := range map[string]string{
		"https://mcp.example.com:8443/base": "Usher mcp.example.com",
		"http://[::1]:8080":                 "Usher ..1",
	} {
		setup, err := SetupOf(rfcSecret, issuer, name)
		must(t, err)
		key, err := otp.NewKeyFromURL(setup.URI)
		must(t, err)
		if key.Issuer() != want || key.AccountName() != name || key.Secret() != rfcSecret {
			t.Errorf("%s: %s", issuer, setup.URI)
		}
		picture, err := png.Decode(bytes.NewReader(setup.Picture))
		must(t, err)
		if picture.At(31, 31) != (color.Gray{Y: 255}) || picture.At(32, 32) != (color.Gray{}) {
			t.Error("the code does not begin after a white margin")
		}
	}
}
