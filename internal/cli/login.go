package cli

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/usher-mcp/usher/client"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/discover"
	"github.com/usher-mcp/usher/internal/support/credfile"
)

func loginCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "login URL", Short: "Sign in to an MCP server"}
	list := cmd.Flags().Bool("list", false, "show the state of each server, in place of signing in")
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		if *list && len(args) > 0 {
			return errors.New("--list takes no URL")
		} else if *list {
			return nil
		}
		return between(1, 1)(cmd, args)
	}
	return remoting(cmd, func(ctx context.Context, cfg client.Config) (report, error) {
		if *list {
			return listLogins(ctx)
		}
		cfg.Input = cmd.InOrStdin()
		return act(ctx, cfg, (*client.Client).Login, "logged in")
	})
}

func logoutCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "logout URL", Short: "Revoke and forget the tokens for an MCP server", Args: between(1, 1)}
	return remoting(cmd, func(ctx context.Context, cfg client.Config) (report, error) {
		return act(ctx, cfg, (*client.Client).Logout, "logged out")
	})
}

func act(ctx context.Context, cfg client.Config, action func(*client.Client, context.Context) error, result string) (report, error) {
	c, err := client.New(cfg)
	if err != nil {
		return report{}, err
	}
	u, _ := discover.ParseServer(cfg.ServerURL) // New has checked it
	return done("server", discover.Target{URL: u}.Name(), result), action(c, ctx)
}

func tokenCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "token URL", Short: "Print an access token for an MCP server; it never opens a browser", Args: between(1, 1),
		Example: `  curl -H "Authorization: Bearer $(usher token https://mcp.example.com/mcp)" ...`,
	}
	return remoting(cmd, func(ctx context.Context, cfg client.Config) (report, error) {
		cfg.Unattended = true
		c, err := client.New(cfg)
		if err != nil {
			return report{}, err
		}
		t, err := c.TokenContext(ctx)
		if err != nil {
			return report{}, err
		}
		if t.TokenType != "Bearer" {
			warn(cmd, "this token is bound to a key, and works only with a DPoP proof; `usher connect` sends those")
		}
		scope, _ := t.Extra("scope").(string)
		return sentence(struct {
			Token  string    `json:"access_token"`
			Type   string    `json:"token_type"`
			Expiry time.Time `json:"expires_at,omitzero"`
			Scope  string    `json:"scope,omitempty"`
		}{t.AccessToken, t.TokenType, t.Expiry, scope}, "%s", t.AccessToken), nil
	})
}

type loginState struct {
	Server     string   `json:"server"`
	State      string   `json:"state"`
	Issuer     string   `json:"issuer,omitempty"`
	Grant      string   `json:"grant,omitempty"`
	ClientID   string   `json:"client_id,omitempty"`
	Scopes     []string `json:"scopes,omitempty"`
	TrustHosts []string `json:"trust_hosts,omitempty"`
	Error      string   `json:"error,omitempty"`
}

func storedCredentials(ctx context.Context) (f *credfile.File, err error) {
	store := client.FileStore("")
	data, err := store.Load(ctx)
	if err == nil {
		f, err = credfile.Decode(data)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot read the credentials in %v: %w", store, err)
	}
	return f, nil
}

func listLogins(ctx context.Context) (report, error) {
	f, err := storedCredentials(ctx)
	if err != nil {
		return report{}, err
	}
	states := []loginState{}
	for _, name := range slices.Sorted(maps.Keys(f.Servers)) {
		s := f.Servers[name]
		row := loginState{Server: name, State: "error", TrustHosts: s.TrustHosts, Error: s.Error}
		if len(s.Logins) == 0 {
			states = append(states, row)
		}
		for _, slot := range slices.Sorted(maps.Keys(s.Logins)) {
			l := s.Logins[slot]
			row.Issuer, row.Grant, row.ClientID, row.Scopes = l.Issuer, oauth.GrantName(l.Grant), l.Client.ID, l.Scopes
			if s.Error == "" {
				row.State = either(l.Fresh() || l.Refresh != "", "logged in", "expired")
			}
			states = append(states, row)
		}
	}
	return table(states, "SERVER STATE ISSUER GRANT TRUSTED ERROR", func(s loginState) []string {
		return []string{s.Server, s.State, s.Issuer, s.Grant, strings.Join(s.TrustHosts, ","), s.Error}
	}), nil
}
