package grants

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/store"
)

// MachinePrefix and a client's id are the sub of the tokens that it holds for itself.
const MachinePrefix = "client:"

const byDefaultMark = ":default"

// NewMachineGrant returns the grant id of a token that client holds for itself. Such a grant
// has no row: its id names the client and its epoch, and only its revocation is stored.
func NewMachineGrant(client *store.Client, byDefault bool) string {
	id := MachinePrefix + client.ID + ":" + client.Epoch + ":" + oauth.NewID()
	if byDefault {
		id += byDefaultMark
	}
	return id
}

// IsMachineGrant reports whether id came from NewMachineGrant.
func IsMachineGrant(id string) bool { return strings.HasPrefix(id, MachinePrefix) }

// RevokeMachineGrant ends a grant whose tokens last at most until then. It returns store.ErrExists if that has been done.
func (a *Checker) RevokeMachineGrant(ctx context.Context, id string, until time.Time) error {
	return a.store.MarkRevoked(ctx, "revoked:"+id, until)
}

func (a *Checker) readMachineGrant(ctx context.Context, id string, st *Active) error {
	clientID, rest, _ := strings.Cut(strings.TrimPrefix(id, MachinePrefix), ":")
	client, err := a.Client(ctx, clientID)
	revoked, failed := a.store.MarkedUntil(ctx, "revoked:"+id)
	if err = errors.Join(err, failed); err != nil {
		return err
	}
	if !revoked.IsZero() || !strings.HasPrefix(rest, client.Epoch+":") {
		return store.ErrNotFound
	}
	st.Client, st.Grant = client, &store.Grant{ID: id, ClientID: clientID, Authorization: store.Authorization{ByDefault: strings.HasSuffix(rest, byDefaultMark)}}
	return nil
}
