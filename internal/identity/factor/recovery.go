package factor

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"

	"github.com/usher-mcp/usher/internal/store"
)

const (
	recoveryCodeCount  = 10
	recoveryCodeLength = 16 // characters of base32, and so 80 bits
)

// lookAlikes turns the digits that base32 lacks into the letters that a reader has taken for them.
var lookAlikes = strings.NewReplacer("0", "o", "1", "l")

// newRecoveryCodes returns codes as the user is shown them, and as they are stored.
func (s *Service) newRecoveryCodes(user *store.User) (codes, digests []string) {
	for range recoveryCodeCount {
		code := strings.ToLower(rand.Text()[:recoveryCodeLength])
		codes = append(codes, strings.Join(inFours(code), "-"))
		digests = append(digests, s.recoveryDigest(user, code))
	}
	return codes, digests
}

// recoveryDigest is keyed, so that a copy of the database does not let anybody test guesses.
func (s *Service) recoveryDigest(user *store.User, code string) string {
	return s.recoveryKey.MAC(user.ID + " " + code)
}

func (s *Service) spendRecoveryCode(ctx context.Context, user *store.User, f *store.SecondFactor, code string) error {
	err := s.store.SpendRecoveryCode(ctx, user.ID, s.recoveryDigest(user, lookAlikes.Replace(code)))
	if errors.Is(err, store.ErrNotFound) {
		return errWrongRecoveryCode
	}
	if err != nil {
		return err
	}
	s.recordChange(ctx, user, fmt.Sprintf("recovery code used, %d left", f.RecoveryCodes-1))
	return nil
}

// inFours splits ASCII text into groups that are easy to copy by hand.
func inFours(text string) (groups []string) {
	for len(text) > 4 {
		groups = append(groups, text[:4])
		text = text[4:]
	}
	return append(groups, text)
}
