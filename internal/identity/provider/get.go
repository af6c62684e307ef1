package provider

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/support/fetch"
)

var (
	errTokenRejected = errors.New("the provider rejects its own access token")
	errWebPage       = errors.New("it answered with a web page in place of JSON")
)

// get reads the JSON at address into v, and returns the reply's header. token, unless empty, is sent as a bearer
// token. The provider's client limits the reply in size and time.
func (p *Provider) get(ctx context.Context, address, token string, v any) (http.Header, error) {
	req, err := fetch.JSONRequest(ctx, address)
	if err != nil {
		return nil, err
	}
	if token != "" {
		req.Header.Set("Authorization", "Bearer "+token)
	}
	reply, err := fetch.Do(p.client, req, fetch.Options{})
	if err != nil {
		return nil, err
	}
	switch {
	case reply.ReadErr != nil:
		return nil, fmt.Errorf("read %s: %w", address, reply.ReadErr)
	case reply.StatusCode == http.StatusUnauthorized && token != "":
		return nil, fmt.Errorf("%s: %w", address, errTokenRejected)
	case p.is(config.ProviderGitHub) && saysSuspended(reply):
		return nil, refused("the GitHub account is suspended")
	case reply.StatusCode != http.StatusOK:
		return nil, fmt.Errorf("%s answered %d", address, reply.StatusCode)
	}
	if err := json.Unmarshal(reply.Content, v); err != nil {
		if isWebPage(reply) {
			return nil, fmt.Errorf("%s: %w", address, errWebPage)
		}
		return nil, fmt.Errorf("%s did not answer with the expected JSON: %w", address, err)
	}
	return reply.Header, nil
}

// saysSuspended reports whether GitHub refuses a request because the account is suspended.
// Any other 403 may come from a rate limit or a firewall.
func saysSuspended(reply *fetch.Reply) bool {
	return reply.StatusCode == http.StatusForbidden && strings.Contains(string(reply.Content), "account was suspended")
}

func isWebPage(reply *fetch.Reply) bool {
	declared := reply.Header.Get("Content-Type")
	detected := http.DetectContentType(reply.Content)
	return strings.HasPrefix(declared, "text/html") || strings.HasPrefix(detected, "text/html")
}
