package factor

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net/http"
	"strings"
	"time"
	"unicode"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/store"
)

// After freeAttempts wrong codes in a row comes a pause, which doubles with each further one. Three codes
// of a million are right at any time, so a steady rate that suits people would let a patient guesser in.
const (
	freeAttempts = 5
	firstPause   = time.Minute
	longestPause = time.Hour
)

var (
	errWrongCode = &Refusal{Text: "The code is wrong.", Status: http.StatusUnauthorized}
	errUsedCode  = &Refusal{
		Text:   "That code has been used. Wait for your app to show the next one.",
		Status: http.StatusUnauthorized,
	}
	errWrongRecoveryCode = &Refusal{
		Text:   "That recovery code is wrong, or has been used.",
		Status: http.StatusUnauthorized,
	}
)

// Check spends typed, which is a one-time code or a recovery code, and returns
// the id of the factor that it belongs to. Otherwise it returns a *Refusal.
func (s *Service) Check(ctx context.Context, user *store.User, typed string) (id string, err error) {
	f, err := s.store.SecondFactor(ctx, user.ID)
	if err != nil {
		return "", explainConflict(err)
	}
	// Count the attempt before checking it, so that guesses that were sent together cannot all pass.
	attempt, err := s.store.CountFactorAttempt(ctx, user.ID, pauseAfter)
	if err != nil {
		return "", explainConflict(err)
	}
	if !attempt.Allowed {
		return "", throttled(attempt.Wait)
	}

	code := normalize(typed)
	if len(code) == recoveryCodeLength {
		err = s.spendRecoveryCode(ctx, user, f, code)
	} else {
		err = s.spendOneTimeCode(ctx, f, code)
	}
	if refusal, ok := errors.AsType[*Refusal](err); ok {
		s.recordFailure(ctx, user, refusal, attempt)
	}
	if err != nil {
		return "", err
	}
	return f.ID, nil
}

func (s *Service) spendOneTimeCode(ctx context.Context, f *store.SecondFactor, code string) error {
	secret, err := s.sealer.Open(f.Sealed, f.UserID)
	if err != nil {
		return fmt.Errorf("cannot open a second factor (`usher user reset-second-factor` removes it): %w", err)
	}
	step, matches := matchingStep(string(secret), code, time.Now())
	if !matches {
		return errWrongCode
	}
	err = s.store.SpendTimeStep(ctx, f, step)
	if errors.Is(err, store.ErrExists) {
		return errUsedCode
	}
	return err
}

// normalize drops what people type or paste between the characters of a code, and its letter case.
func normalize(typed string) string {
	isSeparator := func(r rune) bool { return r == '-' || unicode.IsSpace(r) }
	return strings.ToLower(strings.Join(strings.FieldsFunc(typed, isSeparator), ""))
}

// pauseAfter returns the time that must pass after so many wrong codes in a row.
func pauseAfter(attempts int) time.Duration {
	if attempts < freeAttempts {
		return 0
	}
	const enoughDoublings = 10 // more would only overflow
	return min(firstPause<<min(attempts-freeAttempts, enoughDoublings), longestPause)
}

func throttled(wait time.Duration) *Refusal {
	when := "a minute"
	if wait > time.Minute {
		when = fmt.Sprintf("%.0f minutes", math.Ceil(wait.Minutes()))
	}
	text := "Too many wrong codes. Try again in " + when + ". " +
		"If they were not yours, somebody knows your password: ask an administrator for a reset link."
	return &Refusal{Text: text, Status: http.StatusTooManyRequests, RetryAfter: wait}
}

// recordFailure audits a refused code, and the pause that it has started, if any.
func (s *Service) recordFailure(ctx context.Context, user *store.User, refusal *Refusal, attempt store.FactorAttempt) {
	reason := "the password is right, but the code is wrong"
	if refusal == errUsedCode {
		reason = "the password is right, but the code has been used"
	}
	s.audit.Record(ctx, audit.Event{
		Type:   audit.AuthFailure,
		User:   user.Name,
		Detail: "second factor refused",
		Reason: reason,
	})
	if attempt.Wait > 0 {
		s.audit.Record(ctx, audit.Event{Type: audit.RateLimitExceeded, User: user.Name, Detail: "limit second_factor"})
	}
}
