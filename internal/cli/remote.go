package cli

import (
	"context"
	"crypto"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/go-jose/go-jose/v4"
	"github.com/spf13/cobra"

	"github.com/usher-mcp/usher/client"
	"github.com/usher-mcp/usher/internal/config"
)

// remoteFlags adds the flags of the commands that act as a client, and returns what turns them into a configuration.
func remoteFlags(cmd *cobra.Command) func(serverURL string) (client.Config, error) {
	var c client.Config
	flags := cmd.Flags()
	flags.StringVar(&c.Grant, "grant", "", "`GRANT`: authorization_code, device_code, client_credentials or jwt_bearer")
	flags.StringArrayVar(&c.Scopes, "scope", nil, "a `SCOPE` to ask for, in place of those that the server names")
	flags.StringVar(&c.ClientID, "client-id", "", "the `ID` of a pre-registered client; its secret goes in USHER_CLIENT_SECRET")
	flags.Func("private-key", "a `FILE` with the client's key, in PEM or as a JWK", func(path string) (err error) {
		c.PrivateKey, err = readPrivateKey(path)
		return err
	})
	flags.StringVar(&c.Issuer, "issuer", "", "the `URL` of the only issuer that may be used")
	flags.StringVar(&c.MetadataURL, "client-metadata-url", "", "the `URL` of the client's metadata document")
	flags.StringVar(&c.RedirectURL, "redirect-uri", "", "a loopback `URI`, for an issuer that demands an exact one")
	flags.StringArrayVar(&c.TrustHosts, "trust-host", nil, "a `HOST` outside the server's domain that may receive credentials; it is remembered")
	flags.BoolVar(&c.StrictHostPin, "strict-host-pin", false, "send credentials only to the exact hosts that you typed")
	flags.BoolVar(&c.DPoP, "dpop", false, "bind the tokens to a key")
	flags.Func("assertion-file", "a `FILE` with a workload's JWT, read anew for each token", reread(&c.Assertion))
	var e client.Enterprise
	flags.StringVar(&e.Issuer, "idp-issuer", "", "the `URL` of the identity provider at which to trade the ID token")
	flags.StringVar(&e.ClientID, "idp-client-id", "", "the client's `ID` there; its secret goes in USHER_IDP_CLIENT_SECRET")
	flags.Func("id-token-file", "a `FILE` with the user's ID token, read anew for each token", reread(&e.IDToken))
	return func(serverURL string) (_ client.Config, err error) {
		if e.Issuer+e.ClientID != "" || e.IDToken != nil {
			c.Enterprise = &e
			if e.ClientSecret, err = config.Secret("USHER_IDP_CLIENT_SECRET"); err != nil {
				return c, err
			}
		}
		c.ServerURL, c.Output = serverURL, cmd.ErrOrStderr()
		c.ClientSecret, err = config.Secret("USHER_CLIENT_SECRET")
		return c, err
	}
}

// reread returns the parser of a flag that names a file which its platform may replace at any time.
func reread(to *func(context.Context) (string, error)) func(string) error {
	return func(path string) error {
		*to = func(context.Context) (string, error) {
			text, err := os.ReadFile(path)
			return string(text), err
		}
		_, err := os.Stat(path)
		return err
	}
}

// remoting makes cmd report what run does with the server that its argument names. An interrupt cancels ctx.
func remoting(cmd *cobra.Command, run func(ctx context.Context, c client.Config) (report, error)) *cobra.Command {
	configure := remoteFlags(cmd)
	return reporting(cmd, func(args []string) (report, error) {
		c, err := configure(strings.Join(args, ""))
		if err != nil {
			return report{}, err
		}
		ctx, stop := interruptible(cmd)
		defer stop()
		return run(ctx, c)
	})
}

func interruptible(cmd *cobra.Command) (context.Context, context.CancelFunc) {
	ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	return ctx, stop
}

func readPrivateKey(path string) (crypto.Signer, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	var key any
	if jwk := new(jose.JSONWebKey); jwk.UnmarshalJSON(data) == nil {
		key = jwk.Key
	}
	for block, rest := pem.Decode(data); block != nil; block, rest = pem.Decode(rest) {
		switch block.Type {
		case "PRIVATE KEY":
			key, err = x509.ParsePKCS8PrivateKey(block.Bytes)
		case "EC PRIVATE KEY":
			key, err = x509.ParseECPrivateKey(block.Bytes)
		case "RSA PRIVATE KEY":
			key, err = x509.ParsePKCS1PrivateKey(block.Bytes)
		}
	}
	if signer, ok := key.(crypto.Signer); ok && err == nil {
		return signer, nil
	}
	return nil, errors.New("it holds no unencrypted private key, in PEM or as a JWK")
}
