package identity

import (
	"context"
	"errors"
	"strings"

	"github.com/usher-mcp/usher/internal/store"
)

// maxEmailLength is the longest address that SMTP carries (RFC 5321, section 4.5.3.1.3).
const maxEmailLength = 254

// FindLocalUsers returns the local users whom the text in the sign-in form's first field can mean: the one with
// that name, or else all who have that email address. Only a text that means exactly one user signs anybody in.
func FindLocalUsers(ctx context.Context, st *store.Store, typed string) ([]*store.User, error) {
	typed = foldTyped(typed)
	// A name may hold an @ too. Search even then, so that the time taken does not tell whether the name exists.
	var withEmail []*store.User
	var err error
	if strings.Contains(typed, "@") && len(typed) <= maxEmailLength {
		withEmail, err = st.LocalUsersWithEmail(ctx, typed)
		if err != nil {
			return nil, err
		}
	}
	name, _ := LocalName(typed) // A malformed name becomes "", which is an unknown one.
	named, err := st.UserNamed(ctx, name)
	if errors.Is(err, store.ErrNotFound) {
		return withEmail, nil
	}
	if err != nil {
		return nil, err
	}
	return []*store.User{named}, nil
}

// foldTyped returns the form in which a typed name is both looked up and throttled. If those two
// differed in which spellings they take for the same, the throttle would tell which users exist.
func foldTyped(typed string) string { return strings.ToLower(strings.TrimSpace(typed)) }
