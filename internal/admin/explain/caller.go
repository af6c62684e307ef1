package explain

import (
	"context"
	"errors"
	"strings"

	"github.com/usher-mcp/usher/internal/grants"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/resource"
	"github.com/usher-mcp/usher/internal/store"
)

// stoppedError says why somebody has no valid token, so that the rules are never asked.
type stoppedError string

func (e stoppedError) Error() string { return string(e) }

// findCaller returns a user or a machine client as the gateway sees one, or else perhaps a stoppedError.
func (e *Explainer) findCaller(ctx context.Context, server *policy.Server, name string) (*resource.Caller, error) {
	if id, isMachine := strings.CutPrefix(name, grants.MachinePrefix); isMachine {
		return e.findMachine(ctx, server, id, true)
	}
	u, err := e.Operator.User(ctx, name)
	switch {
	case err != nil:
		return nil, err
	case u.Disabled:
		return nil, stoppedError("the user is disabled")
	case !e.AllowsUser(u.Stored()):
		return nil, stoppedError("the allow list of the provider " + u.Provider + " does not admit this user")
	}
	return &resource.Caller{Who: u.Stored().Who(), Subject: u.ID, Name: u.Name, Scopes: policy.UmbrellaScopes}, nil
}

// findMachine is findCaller for a machine client. byDefault says that it may get the server by naming none.
func (e *Explainer) findMachine(
	ctx context.Context, server *policy.Server, id string, byDefault bool,
) (*resource.Caller, error) {
	client, err := e.Operator.Store.Client(ctx, id)
	switch {
	case errors.Is(err, store.ErrNotFound):
		return nil, questionErrorf("there is no client %q", id)
	case err != nil:
		return nil, err
	case server.NeedsLink:
		return nil, machineHasNoLink
	case client.Disabled:
		return nil, stoppedError("the client is disabled")
	case !grants.ActsForItself(client, e.Workloads):
		return nil, stoppedError(
			"the client lacks the grant type client_credentials and is no workload's, so it cannot act for itself")
	case !e.Servers.ClientMayUse(client, server, byDefault):
		return nil, stoppedError("this server is not among those that the client may ask for")
	}
	return &resource.Caller{
		Who:       policy.Who{Machine: id},
		Subject:   grants.MachinePrefix + id,
		Name:      grants.MachinePrefix + id,
		Scopes:    policy.UmbrellaScopes,
		MaxScopes: client.MaxScopes,
	}, nil
}
