package oauthclient

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/support/credfile"
)

// Metadata returns what a client of the code grant asks to be registered as: a public client, unless the issuer has
// none. applicationType is native or web.
func Metadata(meta *oauth.ServerMetadata, applicationType, redirect string, moreGrants ...string) oauth.ClientMetadata {
	asked := oauth.ClientMetadata{
		Name:            "Usher",
		ApplicationType: applicationType,
		AuthMethod:      oauth.AuthNone,
		ResponseTypes:   []string{"code"},
		RedirectURIs:    []string{redirect},
		GrantTypes:      policy.Union([]string{oauth.GrantCode}, moreGrants...),
	}
	if len(meta.GrantTypes) == 0 || slices.Contains(meta.GrantTypes, oauth.GrantRefresh) {
		asked.GrantTypes = append(asked.GrantTypes, oauth.GrantRefresh)
	}
	if len(meta.TokenAuthMethods) > 0 && !slices.Contains(meta.TokenAuthMethods, oauth.AuthNone) {
		asked.AuthMethod = SecretMethod(meta)
	}
	return asked
}

// NoRegistrationError is for an issuer at which the client can get no id by itself.
func (c Client) NoRegistrationError(meta *oauth.ServerMetadata) error {
	return fmt.Errorf("the issuer %q does not let this client register; "+
		"ask its operator for a client id, and give it with %s", meta.Issuer, c.Target.Names().ClientID)
}

// Register registers a client at the issuer (RFC 7591 §3). asked is from Metadata.
func (c Client) Register(
	ctx context.Context, meta *oauth.ServerMetadata, asked oauth.ClientMetadata,
) (credfile.Identity, error) {
	body, err := json.Marshal(asked)
	if err != nil {
		return credfile.Identity{}, err
	}
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, meta.RegistrationEndpoint, bytes.NewReader(body))
	if err != nil {
		return credfile.Identity{}, fmt.Errorf("the registration_endpoint %q is not a URL", meta.RegistrationEndpoint)
	}
	req.Header.Set("Content-Type", "application/json")
	var got oauth.ClientMetadata
	if err := c.Call(req, &got, nil); err != nil {
		return credfile.Identity{}, fmt.Errorf("cannot register (with %s there is no need to): %w",
			c.Target.Names().ClientID, err)
	}
	if got.ClientID == "" {
		return credfile.Identity{}, fmt.Errorf("the registration at %q returned no client_id",
			meta.RegistrationEndpoint)
	}
	registered := credfile.Identity{
		ID:          got.ClientID,
		Method:      oauth.AuthNone,
		Registered:  true,
		Secret:      got.Secret,
		RedirectURI: asked.RedirectURIs[0],
		GrantTypes:  asked.GrantTypes,
	}
	if got.Secret != "" {
		registered.Method = cmp.Or(got.AuthMethod, SecretMethod(meta))
	}
	if got.SecretExpiresAt != nil {
		registered.SecretUntil = *got.SecretExpiresAt
	}
	return registered, nil
}
