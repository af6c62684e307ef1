package client

import (
	"context"
	"crypto/x509"
	"fmt"
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/discover"
	"github.com/usher-mcp/usher/internal/support/credfile"
)

// bind ties the credentials that the user supplied for login to its issuer, and fails if they belong to
// another. So a server cannot have them sent elsewhere by naming a new issuer.
func (a *attempt) bind(ctx context.Context, login *credfile.Login) error {
	fingerprints, err := a.clientFingerprints(login.Client)
	if err != nil {
		return err
	}
	return a.bindFingerprints(ctx, login, fingerprints...)
}

// clientFingerprints returns a hash of each credential that the user supplied for the client id.
// The hashes are keys in the store, so the texts that go into them are a stored format.
func (a *attempt) clientFingerprints(id credfile.Identity) ([]string, error) {
	if id.Registered {
		return nil, nil // its credentials came from the issuer itself
	}
	var fingerprints []string
	isDocument := strings.HasPrefix(id.ID, "https://") // the URL of a metadata document is good at any issuer
	if !isDocument {
		fingerprints = append(fingerprints, oauth.Hash("client "+a.serverKey+" "+id.ID))
	}
	switch {
	case id.Method == oauth.AuthNone:
		return fingerprints, nil
	case id.Method == oauth.AuthKey && a.cfg.PrivateKey != nil:
		der, err := x509.MarshalPKIXPublicKey(a.cfg.PrivateKey.Public())
		if err != nil {
			return nil, err
		}
		return append(fingerprints, oauth.Hash("key "+string(der))), nil
	case id.Method != oauth.AuthKey && a.cfg.ClientSecret != "":
		return append(fingerprints, oauth.Hash("secret "+a.cfg.ClientSecret)), nil
	}
	return nil, fmt.Errorf("the client %q authenticates with %s, which is not stored; "+
		"give USHER_CLIENT_SECRET or --private-key again", id.ID, id.Method)
}

// bindFingerprints ties the credentials with these fingerprints to login's issuer.
// One that is tied to another issuer moves only if Config.Issuer names the new one.
func (a *attempt) bindFingerprints(ctx context.Context, login *credfile.Login, fingerprints ...string) error {
	needsBinding := func(fingerprint string) bool { return a.file.Bindings[fingerprint] != login.Issuer }
	if !slices.ContainsFunc(fingerprints, needsBinding) {
		return nil
	}
	return a.update(ctx, func(f *credfile.File) error {
		for _, fingerprint := range fingerprints {
			boundTo := f.Bindings[fingerprint]
			boundElsewhere := boundTo != "" && boundTo != login.Issuer
			if boundElsewhere && !discover.SameIssuer(a.cfg.Issuer, login.Issuer) {
				return fmt.Errorf("these credentials belong to the issuer %q, but %s uses %q. Nothing was sent. "+
					"If they are meant for that one, name it with --issuer", boundTo, a.target.Name(), login.Issuer)
			}
			f.Bindings[fingerprint] = login.Issuer
		}
		a.file.Bindings = f.Bindings
		return nil
	})
}
