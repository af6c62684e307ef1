package client

import (
	"bytes"
	"cmp"
	"context"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/discover"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/support/credfile"
)

// identify sets login.Client, unless it is set: pre-registered, else by metadata document, else by registration.
func (a *attempt) identify(ctx context.Context, login *credfile.Login, m *oauth.ServerMetadata, redirect string) (err error) {
	cfg, method := &a.cfg, oauth.AuthNone
	if cfg.PrivateKey != nil {
		method = oauth.AuthKey
	}
	switch known := a.registration(m.Issuer); {
	case login.Client.ID != "":
	case cfg.ClientID != "":
		if cfg.ClientSecret != "" {
			method = secretMethod(m)
		}
		login.Client = credfile.Identity{ID: cfg.ClientID, Method: method, RedirectURI: cfg.RedirectURL}
	case cfg.MetadataURL != "" && m.MetadataDocuments:
		login.Client = credfile.Identity{ID: cfg.MetadataURL, Method: method, RedirectURI: cfg.RedirectURL}
	case login.Grant == oauth.GrantAssertion: // the assertion says who it is
		login.Client = credfile.Identity{Method: oauth.AuthNone}
	case m.RegistrationEndpoint == "" || isMachine(login.Grant):
		return fmt.Errorf("the issuer %q does not let this client register; ask its operator for a client id, and give it with --client-id", m.Issuer)
	case known != nil && slices.Contains(known.GrantTypes, login.Grant) && (redirect == "" || redirect == known.RedirectURI):
		login.Client = *known
	default:
		return a.register(ctx, login, m, redirect)
	}
	return a.bind(ctx, login) // before a browser opens in vain
}

// secretMethod prefers Basic, which is also the default of RFC 8414 §2.
func secretMethod(m *oauth.ServerMetadata) string {
	if slices.Contains(m.TokenAuthMethods, oauth.AuthPost) && !slices.Contains(m.TokenAuthMethods, oauth.AuthBasic) {
		return oauth.AuthPost
	}
	return oauth.AuthBasic
}

// registration returns the stored registration at issuer, if it will last through a login.
func (a *attempt) registration(issuer string) *credfile.Identity {
	if r := a.file.Registrations[issuer]; r != nil && (r.SecretUntil == 0 || time.Until(time.Unix(r.SecretUntil, 0)) > time.Hour) {
		return r
	}
	return nil
}

// register is RFC 7591 §3.
func (a *attempt) register(ctx context.Context, login *credfile.Login, m *oauth.ServerMetadata, redirect string) error {
	asked := oauth.ClientMetadata{
		Name: "Usher", ApplicationType: "native", AuthMethod: oauth.AuthNone, ResponseTypes: []string{"code"},
		RedirectURIs: []string{cmp.Or(redirect, defaultRedirect)}, GrantTypes: policy.Union([]string{oauth.GrantCode}, login.Grant),
	}
	if len(m.GrantTypes) == 0 || slices.Contains(m.GrantTypes, oauth.GrantRefresh) {
		asked.GrantTypes = append(asked.GrantTypes, oauth.GrantRefresh)
	}
	if login.CanExchange {
		asked.GrantTypes = append(asked.GrantTypes, oauth.GrantExchange)
	}
	if len(m.TokenAuthMethods) > 0 && !slices.Contains(m.TokenAuthMethods, oauth.AuthNone) {
		asked.AuthMethod = secretMethod(m)
	}
	body, err := json.Marshal(asked)
	if err != nil {
		return err
	}
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, m.RegistrationEndpoint, bytes.NewReader(body))
	if err != nil {
		return fmt.Errorf("the registration_endpoint %q is not a URL", m.RegistrationEndpoint)
	}
	req.Header.Set("Content-Type", "application/json")
	var got oauth.ClientMetadata
	err = call(a.http, req, &got, &a.nonces.issuer)
	if _, refused := errors.AsType[*oauth.Error](err); refused && login.CanExchange {
		login.CanExchange = false // not every issuer gives that grant to a client that registers itself
		return a.register(ctx, login, m, redirect)
	} else if err != nil {
		return fmt.Errorf("cannot register (with --client-id there is no need to): %w", err)
	}
	if got.ClientID == "" {
		return fmt.Errorf("the registration at %q returned no client_id", m.RegistrationEndpoint)
	}
	login.Client = credfile.Identity{
		ID: got.ClientID, Method: cmp.Or(got.AuthMethod, secretMethod(m)), Registered: true, Secret: got.Secret,
		SecretUntil: *cmp.Or(got.SecretExpiresAt, new(int64)), RedirectURI: asked.RedirectURIs[0], GrantTypes: asked.GrantTypes,
	}
	if got.Secret == "" {
		login.Client.Method = oauth.AuthNone
	}
	return a.update(ctx, func(f *credfile.File) error {
		f.Registrations[m.Issuer] = new(login.Client)
		return nil
	})
}

// forget drops the registration that login used, so that the next login makes another.
func (a *attempt) forget(ctx context.Context, login *credfile.Login) error {
	if !login.Client.Registered {
		return nil
	}
	delete(a.file.Registrations, login.Issuer)
	return a.update(ctx, func(f *credfile.File) error {
		if r := f.Registrations[login.Issuer]; r != nil && r.ID == login.Client.ID {
			delete(f.Registrations, login.Issuer)
		}
		return nil
	})
}

// bind ties what the user supplied for login to its issuer, and refuses if it belongs to another.
func (a *attempt) bind(ctx context.Context, login *credfile.Login) error {
	var marks []string
	if id := login.Client; !id.Registered && !strings.HasPrefix(id.ID, "https://") { // a document's URL is good anywhere
		marks = append(marks, "client "+a.key+" "+id.ID)
	}
	switch id := login.Client; {
	case id.Registered || id.Method == oauth.AuthNone:
	case id.Method == oauth.AuthKey && a.cfg.PrivateKey != nil:
		der, err := x509.MarshalPKIXPublicKey(a.cfg.PrivateKey.Public())
		if err != nil {
			return err
		}
		marks = append(marks, "key "+string(der))
	case id.Method != oauth.AuthKey && a.cfg.ClientSecret != "":
		marks = append(marks, "secret "+a.cfg.ClientSecret)
	default:
		return fmt.Errorf("the client %q authenticates with %s, which is not stored; give USHER_CLIENT_SECRET or --private-key again", id.ID, id.Method)
	}
	return a.bindMarks(ctx, login, marks...)
}

// bindMarks is bind for the credentials that marks identify.
func (a *attempt) bindMarks(ctx context.Context, login *credfile.Login, marks ...string) error {
	if !slices.ContainsFunc(marks, func(mark string) bool { return a.file.Bindings[oauth.Hash(mark)] != login.Issuer }) {
		return nil
	}
	return a.update(ctx, func(f *credfile.File) error {
		for _, mark := range marks {
			if bound := f.Bindings[oauth.Hash(mark)]; bound != "" && bound != login.Issuer && !discover.SameIssuer(a.cfg.Issuer, login.Issuer) {
				return fmt.Errorf("these credentials belong to the issuer %q, but %s uses %q. Nothing was sent. If they are meant for that one, name it with --issuer",
					bound, a.target.Name(), login.Issuer)
			}
			f.Bindings[oauth.Hash(mark)] = login.Issuer
		}
		a.file.Bindings = f.Bindings
		return nil
	})
}
