package client

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/oauthclient"
	"github.com/usher-mcp/usher/internal/support/credfile"
)

// storedRegistration returns the client's registration at issuer, or nil
// if there is none or its secret might expire during a login.
func (a *attempt) storedRegistration(issuer string) *credfile.Identity {
	registered := a.file.Registrations[issuer]
	if registered == nil {
		return nil
	}
	secretExpires := registered.SecretUntil != 0
	if secretExpires && time.Until(time.Unix(registered.SecretUntil, 0)) <= time.Hour {
		return nil
	}
	return registered
}

// registrationFits reports whether registered, which may be nil, can be used for grant with that redirect URL.
func registrationFits(registered *credfile.Identity, grant, redirect string) bool {
	if registered == nil || !slices.Contains(registered.GrantTypes, grant) {
		return false
	}
	return redirect == "" || redirect == registered.RedirectURI
}

// register registers the client at the issuer (RFC 7591 §3), stores the result, and sets login.Client.
func (a *attempt) register(
	ctx context.Context, login *credfile.Login, meta *oauth.ServerMetadata, redirect string,
) error {
	asked := oauthclient.Metadata(meta, "native", cmp.Or(redirect, defaultRedirect), login.Grant)
	if login.CanExchange {
		asked.GrantTypes = append(asked.GrantTypes, oauth.GrantExchange)
	}
	registered, err := a.issuer().Register(ctx, meta, asked)
	if oauthclient.IsRefusal(err) && login.CanExchange {
		// Not every issuer gives token exchange to a self-registered client, so try once more without it.
		login.CanExchange = false
		return a.register(ctx, login, meta, redirect)
	}
	if err != nil {
		return err
	}
	login.Client = registered
	return a.update(ctx, func(f *credfile.File) error {
		f.Registrations[meta.Issuer] = new(login.Client)
		return nil
	})
}

// forgetRegistration drops the registration that login used, so that the next login makes another.
func (a *attempt) forgetRegistration(ctx context.Context, login *credfile.Login) error {
	if !login.Client.Registered {
		return nil
	}
	delete(a.file.Registrations, login.Issuer)
	return a.update(ctx, func(f *credfile.File) error {
		// The login to another server of this issuer may have stored a new one meanwhile.
		stored := f.Registrations[login.Issuer]
		if stored != nil && stored.ID == login.Client.ID {
			delete(f.Registrations, login.Issuer)
		}
		return nil
	})
}
