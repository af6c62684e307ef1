package authserver

import (
	"context"
	"iter"
	"slices"

	"github.com/usher-mcp/usher/internal/authserver/issue"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/store"
)

// allGrantTypes is the table of grant types, in the order in which metadata and registrations list them.
//
// To add one:
//
//  1. Add its constant to internal/oauth/wire.go, and to oauth.GrantTypes there. The operator's command (usher client
//     add --grant) and the admin console take their choices from that list. They call it by its oauth.GrantName,
//     such as jwt_bearer. Explain it under that name in the console's grantTypeNotes.
//  2. Write its handler in a new file grant_NAME.go. grant_client_credentials.go is the shortest example for a machine,
//     and redeemCode shows how a user's consent becomes a grant and tokens.
//  3. Add a row here, in the same position as in oauth.GrantTypes. The token endpoint, grant_types_supported in the
//     metadata, and what a registration or a metadata document may ask for all follow from the row.
//  4. Describe it in docs/grants.md and under --grant in docs/cli.md, and test it through the binary in e2e/grants.
//
// Some grant types need more:
//
//   - If a setting turns it on, name that setting in turnOn.
//   - If it presents a credential in a new parameter, add the parameter to issue.Request.Credential.
//   - If it replaces client authentication, as a workload's JWT does, add it to tokenEndpoint.authenticate.
//   - If it has an endpoint of its own, as the device flow does, add that to routes.go and metadata.go.
//   - If it can be a self-registered client's only grant type, change checkMetadata in register_metadata.go.
//   - If a client acts for itself with it, add it to checkMachineClient in internal/admin/console/maycall.go.
//   - If only some clients may be given it, add that rule to internal/admin/operator/clientchange.go.
//   - If Usher's own client is to use it, add it to the package client, which has its own list.
var allGrantTypes = []grantType{
	{
		name:           oauth.GrantCode,
		selfRegistered: grantedByDefault,
		newHandler:     newCodeGrant,
	},
	{
		name:           oauth.GrantRefresh,
		enabled:        func(o Options) bool { return o.Config.Tokens.Refresh },
		selfRegistered: grantedByDefault,
		newHandler:     newRefreshGrant,
	},
	{
		name:           oauth.GrantClientCredentials,
		selfRegistered: neverGranted,
		newHandler:     newClientCredentialsGrant,
	},
	{
		name:           oauth.GrantDevice,
		selfRegistered: grantedOnRequest,
		newHandler:     newDeviceGrant,
	},
	{
		name:           oauth.GrantExchange,
		selfRegistered: grantedOnRequest,
		newHandler:     newExchangeGrant,
	},
	{
		name:           oauth.GrantJWTBearer,
		enabled:        func(o Options) bool { return o.Issuers.Any() },
		selfRegistered: neverGranted,
		newHandler:     newJWTBearerGrant,
	},
}

// turnOn says how an operator turns on each grant type that the settings can leave off.
var turnOn = map[string]oauth.Cure{
	oauth.GrantRefresh: {Setting: "tokens.refresh", Advice: "set it to true"},
	oauth.GrantJWTBearer: {
		Setting: "providers.NAME.identity_assertions",
		Advice:  "set it to true for a provider's ID-JAGs, or add a rule under workloads for a job's JWTs",
	},
}

// grantType is a row of allGrantTypes.
type grantType struct {
	name           string             // the value of the parameter grant_type
	enabled        func(Options) bool // whether the settings turn it on; nil means always
	selfRegistered selfRegistration
	newHandler     func(*builder) grantHandler
}

// grantHandler answers a token request. The client is known, and has the request's grant type.
type grantHandler func(context.Context, *issue.Request) (*oauth.TokenResponse, error)

// selfRegistration says whether a self-registered client gets a grant type.
// It may get only those whose tokens rest on a user's consent.
type selfRegistration int

const (
	neverGranted     selfRegistration = iota // only an operator can give it to a client
	grantedOnRequest                         // if the client lists it in grant_types
	grantedByDefault                         // also if the client lists no grant type at all
)

// offeredGrantTypes yields the rows of allGrantTypes that the settings turn on. A reload can change which those are.
type offeredGrantTypes iter.Seq[grantType]

func offeredBy(o Options) offeredGrantTypes {
	return func(yield func(grantType) bool) {
		for _, row := range allGrantTypes {
			isOffered := row.enabled == nil || row.enabled(o)
			if isOffered && !yield(row) {
				return
			}
		}
	}
}

func (offered offeredGrantTypes) names() []string {
	var names []string
	for row := range offered {
		names = append(names, row.name)
	}
	return names
}

// checkOffered refuses a grant type that is unknown or turned off.
func (offered offeredGrantTypes) checkOffered(name string) error {
	for row := range offered {
		if row.name == name {
			return nil
		}
	}
	err := oauth.Errorf(oauth.UnsupportedGrantType, "this server does not have the grant type %s", name)
	cure, ok := turnOn[name]
	if !ok {
		return err
	}
	return oauth.WithCure(err, cure.Setting, cure.Advice)
}

// checkClient refuses a grant type that the server or the client does not have.
func (offered offeredGrantTypes) checkClient(client *store.Client, name string) error {
	if err := offered.checkOffered(name); err != nil {
		return err
	}
	if !slices.Contains(client.GrantTypes, name) {
		return lacksGrantType(client, name)
	}
	return nil
}

// lacksGrantType refuses a grant type that the server has, and client does not.
func lacksGrantType(client *store.Client, name string) error {
	err := oauth.Errorf(oauth.UnauthorizedClient, "this client does not have the grant type %s", name)
	if client.SelfRegistered() {
		return err
	}
	return oauth.WithListCure(err, "--grant", "add "+oauth.GrantName(name)+" to its grants")
}

// forSelfRegistered returns the grant types that a self-registered client gets if it asks for these.
func (offered offeredGrantTypes) forSelfRegistered(asked []string) []string {
	var names []string
	for row := range offered {
		byDefault := row.selfRegistered == grantedByDefault && len(asked) == 0
		onRequest := row.selfRegistered != neverGranted && slices.Contains(asked, row.name)
		if byDefault || onRequest {
			names = append(names, row.name)
		}
	}
	return names
}
