package identity

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/identity/provider"
	"github.com/usher-mcp/usher/internal/store"
)

// maxListedBytes bounds the groups in a note, so that they fit an audit event with what comes before them.
const maxListedBytes = 240

// explain adds to a refusal what the rules saw of user, whom id was mapped to. Any other error stays as it is.
// The note goes to the audit log alone: a client must not learn the address or groups of a user who was refused.
func explain(err error, user *store.User, id *provider.Identity) error {
	if !errors.Is(err, provider.ErrRefused) {
		return err
	}
	return audit.Note(err, "%s; %s", describeEmail(user, id), describeGroups(user, id))
}

func describeEmail(user *store.User, id *provider.Identity) string {
	switch {
	case user.Email != "" && user.Domain != nil:
		return fmt.Sprintf("email %.100q (verified), domain %.100q", user.Email, *user.Domain)
	case user.Email != "":
		return fmt.Sprintf("email %.100q (verified)", user.Email)
	case id.UnverifiedEmail != "":
		return fmt.Sprintf("email %.100q (not verified: %s)", id.UnverifiedEmail, id.WhyNoEmail)
	}
	return withReason("no email", id.WhyNoEmail)
}

func describeGroups(user *store.User, id *provider.Identity) string {
	if len(user.Groups) == 0 {
		return withReason("no groups", id.WhyNoGroups)
	}
	var listed []string
	size := 0
	for _, group := range user.Groups {
		quoted := strconv.Quote(group)
		size += len(quoted) + len(", ")
		if size > maxListedBytes {
			listed = append(listed, fmt.Sprintf("%d more", len(user.Groups)-len(listed)))
			break
		}
		listed = append(listed, quoted)
	}
	return withReason("groups "+strings.Join(listed, ", "), id.WhyNoGroups)
}

func withReason(fact, reason string) string {
	if reason == "" {
		return fact
	}
	return fact + " (" + reason + ")"
}

// warnOfMissingEmail tells the operator of a user who signed in, but whom the rules by address cannot match.
// Such a user is refused only later, by a server's rules, and by then the reason is no longer known.
func (a *Accounts) warnOfMissingEmail(ctx context.Context, user *store.User, id *provider.Identity) {
	if user.Email != "" || !a.settingsOf(user.Provider).SelectedByAddress {
		return
	}
	a.warnHourly(ctx, user.Provider, "a user signed in without a verified address, so email: and domain: rules "+
		"do not admit them", "user", user.Name, "detail", describeEmail(user, id))
}
