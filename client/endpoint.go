package client

import (
	"context"
	"net/http"
	"net/url"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/clientkey"
	"github.com/usher-mcp/usher/internal/oauth/oauthclient"
	"github.com/usher-mcp/usher/internal/support/credfile"
)

// issuer returns the way to the server's issuer. It checks the pin and the binding each time a credential leaves.
func (a *attempt) issuer() oauthclient.Client {
	return oauthclient.Client{
		Target:       a.target,
		HTTP:         a.http,
		Authenticate: a.authenticate,
		Prove: func(req *http.Request, login *credfile.Login) error {
			return a.nonces.issuer.prove(req, login, "")
		},
		OnReply: func(res *http.Response) { a.nonces.issuer.note(res) },
	}
}

// authenticate binds login's client to its issuer. It returns the client's secret, or adds its assertion to form.
func (a *attempt) authenticate(ctx context.Context, login *credfile.Login, form url.Values) (string, error) {
	if err := a.bind(ctx, login); err != nil {
		return "", err
	}
	id := login.Client
	switch {
	case id.Registered:
		return id.Secret, nil
	case id.Method == oauth.AuthKey:
		return "", clientkey.Authenticate(form, a.cfg.PrivateKey, id.ID, login.Issuer)
	}
	return a.cfg.ClientSecret, nil
}

// redeem trades the grant in form for tokens to login's resource, and returns login with them.
// The request may spend the grant, so its reply is awaited whatever the caller does.
func (a *attempt) redeem(ctx context.Context, login credfile.Login, form url.Values) (*credfile.Login, error) {
	return a.issuer().Redeem(context.WithoutCancel(ctx), login, form)
}
