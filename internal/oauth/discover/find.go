package discover

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"

	"github.com/usher-mcp/usher/internal/oauth"
)

// NoOAuthError means that a server has no resource metadata, and did not answer 401.
type NoOAuthError struct {
	Server string
	Status int
}

func (e *NoOAuthError) Error() string {
	return fmt.Sprintf("%s does not ask for OAuth: it answered %d without a token, and has no resource metadata",
		e.Server, e.Status)
}

// Find returns the metadata of the server and of its authorization server. Of several that are listed, it takes
// the preferred one, or else the first. chosen is as for FindIssuer. Call CheckIssuer before you use the result.
func (t Target) Find(
	ctx context.Context, c *http.Client, challenge Challenge, preferred, chosen string,
) (*oauth.ResourceMetadata, Issuer, error) {
	resource, _, err := t.Resource(ctx, c, challenge)
	if errors.Is(err, ErrAbsent) {
		if challenge.Status != http.StatusUnauthorized {
			return nil, Issuer{}, &NoOAuthError{Server: t.Name(), Status: challenge.Status}
		}
		// A server of MCP revision 2025-03-26 has no resource metadata, and is its own issuer.
		issuer, err := t.OwnIssuer(ctx, c, chosen)
		return &oauth.ResourceMetadata{Resource: oauth.CanonicalResource(t.URL)}, issuer, t.Explain(err)
	}
	if err != nil {
		return nil, Issuer{}, t.Explain(err)
	}
	issuer, err := t.FindIssuer(ctx, c, chooseIssuer(resource.AuthorizationServers, preferred), chosen)
	return resource, issuer, t.Explain(err)
}

func chooseIssuer(listed []string, preferred string) string {
	for _, issuer := range listed {
		if SameIssuer(preferred, issuer) {
			return issuer
		}
	}
	return listed[0]
}

// CheckIssuer refuses an issuer that is unfit for grant, before a browser opens or anything is sent to it.
// only, unless it is empty, is the one issuer that may be used.
func (t Target) CheckIssuer(meta *oauth.ServerMetadata, only, grant string) error {
	if only != "" && !SameIssuer(only, meta.Issuer) {
		return fmt.Errorf("issuer mismatch: %s uses the issuer %q, not %s. Nothing was sent",
			t.Name(), meta.Issuer, only)
	}
	if err := t.Pin("token_endpoint", meta.TokenEndpoint); err != nil {
		return err
	}
	switch grant {
	case oauth.GrantDevice:
		if meta.DeviceEndpoint == "" {
			return fmt.Errorf("the issuer %q does not have the device grant; "+
				"log in without --grant, and paste the callback's address", meta.Issuer)
		}
		return t.Pin("device_authorization_endpoint", meta.DeviceEndpoint)
	case oauth.GrantCode:
		if err := t.checkPKCE(meta); err != nil {
			return err
		}
		return t.Pair(meta)
	}
	return nil
}

// checkPKCE refuses an issuer that is not known to take S256.
func (t Target) checkPKCE(m *oauth.ServerMetadata) error {
	if t.Overrides.AssumePKCE || slices.Contains(m.ChallengeMethods, "S256") {
		return nil
	}
	return fmt.Errorf("the issuer %q does not list S256 in code_challenge_methods_supported, so a stolen code "+
		"could be used. If you know that it enforces S256 all the same, add %s", m.Issuer, t.Names().AssumePKCE)
}

// ExplainGuess says of a failure at the endpoints of an Issuer that was Guessed that the server may have no OAuth.
func (t Target) ExplainGuess(err error) error {
	return fmt.Errorf("%s answered 401, but has no OAuth metadata. %s. The default endpoints did not work: %w",
		t.Name(), t.HeaderAdvice(t.Name()), err)
}
