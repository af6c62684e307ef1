package cli

import (
	"context"
	"crypto"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"os"

	"github.com/go-jose/go-jose/v4"
	"github.com/spf13/cobra"

	"github.com/usher-mcp/usher/client"
	"github.com/usher-mcp/usher/internal/config"
)

// remoteFlags adds the flags of the commands that act as a client.
// It returns a function that turns them into a configuration, once they have been parsed.
func remoteFlags(cmd *cobra.Command) func(serverURL string) (client.Config, error) {
	var cfg client.Config
	flags := cmd.Flags()
	flags.StringVar(&cfg.Grant, "grant", "",
		"`GRANT`: authorization_code, device_code, client_credentials or jwt_bearer")
	flags.StringArrayVar(&cfg.Scopes, "scope", nil, "a `SCOPE` to ask for, in place of those that the server names")
	flags.StringVar(&cfg.ClientID, "client-id", "",
		"the `ID` of a pre-registered client; its secret goes in USHER_CLIENT_SECRET")
	flags.Func("private-key", "a `FILE` with the client's key, in PEM or as a JWK", func(path string) (err error) {
		cfg.PrivateKey, err = readPrivateKey(path)
		return err
	})
	flags.StringVar(&cfg.Issuer, "issuer", "", "the `URL` of the only issuer that may be used")
	flags.StringVar(&cfg.MetadataURL, "client-metadata-url", "", "the `URL` of the client's metadata document")
	flags.StringVar(&cfg.RedirectURL, "redirect-uri", "", "a loopback `URI`, for an issuer that demands an exact one")
	flags.StringArrayVar(&cfg.TrustHosts, "trust-host", nil,
		"a `HOST` outside the server's domain that may receive credentials; it is remembered")
	flags.BoolVar(&cfg.StrictHostPin, "strict-host-pin", false,
		"send credentials only to the exact hosts that you typed")
	flags.BoolVar(&cfg.DPoP, "dpop", false, "bind the tokens to a key")
	flags.Func("assertion-file", "a `FILE` with a workload's JWT, read anew for each token",
		tokenFileFlag(&cfg.Assertion))
	var enterprise client.Enterprise
	flags.StringVar(&enterprise.Issuer, "idp-issuer", "",
		"the `URL` of the identity provider at which to trade the ID token")
	flags.StringVar(&enterprise.ClientID, "idp-client-id", "",
		"the client's `ID` there; its secret goes in USHER_IDP_CLIENT_SECRET")
	flags.Func("id-token-file", "a `FILE` with the user's ID token, read anew for each token",
		tokenFileFlag(&enterprise.IDToken))
	return func(serverURL string) (client.Config, error) {
		var err error
		if enterprise.Issuer != "" || enterprise.ClientID != "" || enterprise.IDToken != nil {
			cfg.Enterprise = &enterprise
			enterprise.ClientSecret, err = config.ReadSecret("USHER_IDP_CLIENT_SECRET")
			if err != nil {
				return cfg, err
			}
		}
		cfg.ServerURL = serverURL
		cfg.Output = cmd.ErrOrStderr()
		cfg.ClientSecret, err = config.ReadSecret("USHER_CLIENT_SECRET")
		return cfg, err
	}
}

// tokenFileFlag returns the parser of a flag that names a file with a JWT. It sets source
// to a function that reads the file anew at each call, since its platform may replace it at any time.
func tokenFileFlag(source *func(context.Context) (string, error)) func(string) error {
	return func(path string) error {
		*source = func(context.Context) (string, error) {
			text, err := os.ReadFile(path)
			return string(text), err
		}
		_, err := os.Stat(path)
		return err
	}
}

// withClientConfig makes cmd report what run does with the server that its argument names. An interrupt cancels ctx.
func withClientConfig(cmd *cobra.Command, run func(context.Context, client.Config) (report, error)) *cobra.Command {
	configure := remoteFlags(cmd)
	return withReport(cmd, func(args []string) (report, error) {
		serverURL := "" // login --list has none
		if len(args) > 0 {
			serverURL = args[0]
		}
		cfg, err := configure(serverURL)
		if err != nil {
			return report{}, err
		}
		ctx, stop := interruptible(cmd)
		defer stop()
		return run(ctx, cfg)
	})
}

// readPrivateKey reads a key in PEM or as a JWK. Of several keys in PEM the last counts, and other blocks are skipped.
func readPrivateKey(path string) (crypto.Signer, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	var key any
	var jwk jose.JSONWebKey
	if err := jwk.UnmarshalJSON(data); err == nil {
		key = jwk.Key
	}
	var parseErr error
	for block, rest := pem.Decode(data); block != nil; block, rest = pem.Decode(rest) {
		switch block.Type {
		case "PRIVATE KEY":
			key, parseErr = x509.ParsePKCS8PrivateKey(block.Bytes)
		case "EC PRIVATE KEY":
			key, parseErr = x509.ParseECPrivateKey(block.Bytes)
		case "RSA PRIVATE KEY":
			key, parseErr = x509.ParsePKCS1PrivateKey(block.Bytes)
		}
	}
	signer, ok := key.(crypto.Signer)
	if !ok || parseErr != nil {
		return nil, errors.New("it holds no unencrypted private key, in PEM or as a JWK")
	}
	return signer, nil
}
