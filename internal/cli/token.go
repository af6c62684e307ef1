package cli

import (
	"context"
	"time"

	"github.com/spf13/cobra"

	"github.com/usher-mcp/usher/client"
)

// tokenResult is the JSON of the command token.
type tokenResult struct {
	Token  string    `json:"access_token"`
	Type   string    `json:"token_type"`
	Expiry time.Time `json:"expires_at,omitzero"`
	Scope  string    `json:"scope,omitempty"`
}

func tokenCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "token URL",
		Short:   "Print an access token for an MCP server; it never opens a browser",
		Args:    argCount(1, 1),
		Example: `  curl -H "Authorization: Bearer $(usher token https://mcp.example.com/mcp)" ...`,
	}
	return withClientConfig(cmd, func(ctx context.Context, cfg client.Config) (report, error) {
		cfg.Unattended = true
		c, err := client.New(cfg)
		if err != nil {
			return report{}, err
		}
		token, err := c.TokenContext(ctx)
		if err != nil {
			return report{}, err
		}
		if token.TokenType != "Bearer" {
			warn(cmd, "this token is bound to a key, and works only with a DPoP proof; `usher connect` sends those")
		}
		scope, _ := token.Extra("scope").(string)
		result := tokenResult{Token: token.AccessToken, Type: token.TokenType, Expiry: token.Expiry, Scope: scope}
		return sentence(result, "%s", token.AccessToken), nil
	})
}
