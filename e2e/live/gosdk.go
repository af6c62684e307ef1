package live

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/modelcontextprotocol/go-sdk/auth"
	"github.com/modelcontextprotocol/go-sdk/mcp"
	"github.com/modelcontextprotocol/go-sdk/oauthex"
	"golang.org/x/oauth2"

	"github.com/usher-mcp/usher/e2e/rig"
)

// goClient is the Client that runs the Go SDK.
type goClient struct {
	t       testing.TB
	person  Person
	asks    chan string   // authorization URLs, from the SDK
	answers chan *url.URL // the URLs at which the Person ended
	session *mcp.ClientSession

	mu     sync.Mutex
	config *oauth2.Config
	token  *oauth2.Token
}

// Go connects modelcontextprotocol/go-sdk, which is told nothing but the endpoint.
func Go(t testing.TB, endpoint string, person Person) Client {
	t.Helper()
	return GoOn(t, endpoint, "", person)
}

// GoOn is Go for a client that asks for this revision. An empty one is the newest that the server has.
func GoOn(t testing.TB, endpoint, revision string, person Person) Client {
	t.Helper()
	c := &goClient{t: t, person: person, asks: make(chan string), answers: make(chan *url.URL, 1)}
	handler, err := auth.NewAuthorizationCodeHandler(&auth.AuthorizationCodeHandlerConfig{
		DynamicClientRegistrationConfig: &auth.DynamicClientRegistrationConfig{
			Metadata: &oauthex.ClientRegistrationMetadata{
				ClientName:   "Go SDK",
				RedirectURIs: []string{Callback(t)},
				GrantTypes:   []string{"authorization_code", "refresh_token"},
			},
		},
		AuthorizationCodeFetcher: c.fetchCode,
		NewTokenSource:           c.newTokenSource,
	})
	check(t, err)
	client := mcp.NewClient(&mcp.Implementation{Name: "usher-e2e", Version: "1"}, nil)
	transport := &mcp.StreamableClientTransport{Endpoint: endpoint, OAuthHandler: handler}
	err = c.do(func(ctx context.Context) (err error) {
		c.session, err = client.Connect(ctx, transport, &mcp.ClientSessionOptions{ProtocolVersion: revision})
		return err
	})
	check(t, err)
	t.Cleanup(func() { _ = c.session.Close() })
	return c
}

// do runs f on another goroutine, so that the Person, which may end the test, can act on the test's own.
func (c *goClient) do(f func(context.Context) error) error {
	c.t.Helper()
	done := make(chan error, 1)
	go func() { done <- f(c.t.Context()) }()
	for {
		select {
		case authorizeURL := <-c.asks:
			c.answers <- c.person(authorizeURL)
		case err := <-done:
			return err
		case <-time.After(rig.Patience):
			c.t.Fatal("the Go client got no answer")
		}
	}
}

// fetchCode hands the authorization URL to do, and waits for the URL at which the Person ended.
func (c *goClient) fetchCode(ctx context.Context, args *auth.AuthorizationArgs) (*auth.AuthorizationResult, error) {
	asks := c.asks
	for {
		select {
		case asks <- args.URL:
			asks = nil // a nil channel is never ready, so the URL is sent only once
		case back := <-c.answers:
			q := back.Query()
			if !q.Has("code") {
				return nil, fmt.Errorf("authorization ended without a code, at %s", back)
			}
			return &auth.AuthorizationResult{Code: q.Get("code"), State: q.Get("state"), Iss: q.Get("iss")}, nil
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// newTokenSource keeps the token that the SDK has got, and makes c its source of tokens.
func (c *goClient) newTokenSource(
	_ context.Context, config *oauth2.Config, token *oauth2.Token,
) (oauth2.TokenSource, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.config = config
	c.token = token
	return c, nil
}

// Token does what the SDK's default token source does, but keeps the token where Tokens and Expire can reach it.
func (c *goClient) Token() (*oauth2.Token, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	token, err := c.config.TokenSource(context.Background(), c.token).Token()
	if err == nil {
		c.token = token
	}
	return token, err
}

func (c *goClient) Tools() (names []string, err error) {
	err = c.do(func(ctx context.Context) error {
		for tool, err := range c.session.Tools(ctx, nil) {
			if err != nil {
				return err
			}
			names = append(names, tool.Name)
		}
		return nil
	})
	return names, err
}

func (c *goClient) Call(tool string, arguments rig.JSON) (string, error) {
	params := &mcp.CallToolParams{Name: tool}
	if arguments != nil {
		params.Arguments = arguments
	}
	var result *mcp.CallToolResult
	err := c.do(func(ctx context.Context) (err error) {
		result, err = c.session.CallTool(ctx, params)
		return err
	})
	if err != nil {
		return "", err
	}
	var text strings.Builder
	for _, part := range result.Content {
		if part, ok := part.(*mcp.TextContent); ok {
			text.WriteString(part.Text)
		}
	}
	if result.IsError {
		return "", errors.New(text.String())
	}
	return text.String(), nil
}

func (c *goClient) Version() string { return c.session.InitializeResult().ProtocolVersion }

func (c *goClient) Tokens() rig.Tokens {
	c.mu.Lock()
	defer c.mu.Unlock()
	scope, _ := c.token.Extra("scope").(string)
	return rig.Tokens{
		Access:    c.token.AccessToken,
		Refresh:   c.token.RefreshToken,
		Type:      c.token.TokenType,
		ExpiresIn: int(c.token.ExpiresIn),
		Scope:     scope,
	}
}

func (c *goClient) Expire() {
	c.mu.Lock()
	defer c.mu.Unlock()
	expired := *c.token
	expired.Expiry = time.Now().Add(-time.Minute)
	c.token = &expired
}
