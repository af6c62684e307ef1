package provider

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/usher-mcp/usher/internal/config"
)

var (
	errTokenRejected = errors.New("the provider rejects its own access token")
	errWebPage       = errors.New("it answered with a web page in place of JSON")
)

// get reads a JSON reply, which the client limits in size and time.
func (p *Provider) get(ctx context.Context, address, token string, into any) (http.Header, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return nil, err
	}
	req.Header.Set("Accept", "application/json")
	if token != "" {
		req.Header.Set("Authorization", "Bearer "+token)
	}
	resp, err := p.client.Do(req)
	if err != nil {
		return nil, err
	}
	defer func() { _ = resp.Body.Close() }()
	body, err := io.ReadAll(resp.Body)
	switch {
	case err != nil:
		return nil, fmt.Errorf("read %s: %w", address, err)
	case resp.StatusCode == http.StatusUnauthorized && token != "":
		return nil, fmt.Errorf("%s: %w", address, errTokenRejected)
	case resp.StatusCode == http.StatusForbidden && p.is(config.ProviderGitHub) && strings.Contains(string(body), "account was suspended"):
		// Any other 403 may be a rate limit or a firewall.
		return nil, refused("the GitHub account is suspended")
	case resp.StatusCode != http.StatusOK:
		return nil, fmt.Errorf("%s answered %d", address, resp.StatusCode)
	}
	if err := json.Unmarshal(body, into); err != nil {
		if isWebPage(resp.Header, body) {
			return nil, fmt.Errorf("%s: %w", address, errWebPage)
		}
		return nil, fmt.Errorf("%s did not answer with the expected JSON: %w", address, err)
	}
	return resp.Header, nil
}

func isWebPage(header http.Header, body []byte) bool {
	declared, detected := header.Get("Content-Type"), http.DetectContentType(body)
	return strings.HasPrefix(declared, "text/html") || strings.HasPrefix(detected, "text/html")
}
