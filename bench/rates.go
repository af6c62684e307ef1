package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"
)

const (
	formType    = "application/x-www-form-urlencoded"
	refreshForm = "grant_type=refresh_token&client_id=app&refresh_token="
	machineForm = "grant_type=client_credentials&" + credentials
)

// The names of contenders in the report.
const (
	plainProxyName = "ReverseProxy, no authentication"
	tunedProxyName = "ReverseProxy" + tunedSuffix
	nginxName      = "nginx, no authentication"
	signerName     = "bare signer"
	providerName   = "oidc-provider"

	largeSuffix = ", large database"
	tunedSuffix = ", Usher's runtime settings"
)

// toolCall is a tools/call of 200 bytes.
var toolCall = fmt.Sprintf(
	`{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"echo","arguments":{"message":"%s"}}}`,
	strings.Repeat("x", 102))

// mcpRequests returns the load that sends message to address, with each of u's access tokens in turn.
func mcpRequests(address string, u *usher, message string) load {
	return load{
		url:           "http://" + address + "/mcp",
		contentType:   "application/json",
		authorization: "Bearer $1",
		body:          message,
		values:        func() []string { return u.accessTokens },
	}
}

func toolCalls(address string, u *usher) load { return mcpRequests(address, u, toolCall) }

// installations returns the Usher of each database.
func (b *bench) installations() []*usher {
	if b.large == nil {
		return []*usher{b.small}
	}
	return []*usher{b.small, b.large}
}

// label returns name as the report shows it for u.
func (b *bench) label(name string, u *usher) string {
	if u == b.large {
		return name + largeSuffix
	}
	return name
}

// ushers returns a contender for each database.
func (b *bench) ushers(name string, loadOf func(*usher) load) (all []contender) {
	for _, u := range b.installations() {
		all = append(all, contender{b.label(name, u), loadOf(u)})
	}
	return all
}

// gateway compares the rates of tool calls through Usher and through other proxies.
func (b *bench) gateway() error {
	if err := b.checkOAuth2Proxy(); err != nil {
		return err
	}
	const revokingName = "Usher, a revocation each second"
	revoking := toolCalls(b.small.address, b.small)
	revoking.beside = func(ctx context.Context) error { return b.keepRevoking(ctx, b.small, time.Second) }

	contenders := b.ushers("Usher", func(u *usher) load { return toolCalls(u.address, u) })
	contenders = append(contenders,
		contender{revokingName, revoking},
		contender{plainProxyName, toolCalls(b.proxy, b.small)},
		contender{tunedProxyName, toolCalls(b.tunedProxy, b.small)},
		contender{"oauth2-proxy", toolCalls(b.oauth2Proxy, b.small)},
		contender{nginxName, toolCalls(b.nginx, b.small)},
	)
	ratios := []ratio{
		{"Usher", plainProxyName},
		{"Usher", tunedProxyName},
		{"Usher", "oauth2-proxy"},
		{"Usher", nginxName},
		{revokingName, "Usher"},
		{"Usher" + largeSuffix, "Usher"},
	}
	if err := b.compare("Gateway", contenders, ratios); err != nil {
		return err
	}
	for _, u := range b.installations() {
		if err := b.checkAudit(u); err != nil {
			return err
		}
	}
	return nil
}

// checkOAuth2Proxy fails unless that peer accepts Usher's tokens. It answers a refusal with a redirect or a page,
// which wrk must not count.
func (b *bench) checkOAuth2Proxy() error {
	res, err := b.send(http.MethodPost, "http://"+b.oauth2Proxy+"/mcp", toolCall,
		"Authorization", "Bearer "+b.small.accessTokens[0])
	if err != nil {
		return err
	}
	_ = res.Body.Close()
	if res.Header.Get("Content-Type") != "application/json" {
		return errors.New("oauth2-proxy does not pass the call on")
	}
	return nil
}

// latency prints the time of one tool call through each proxy, and how much the proxy adds.
func (b *bench) latency() error {
	const direct = "the backend itself"
	contenders := []contender{
		{direct, toolCalls(b.backend, b.small)},
		{"Usher", toolCalls(b.small.address, b.small)},
		{plainProxyName, toolCalls(b.proxy, b.small)},
		{"oauth2-proxy", toolCalls(b.oauth2Proxy, b.small)},
		{nginxName, toolCalls(b.nginx, b.small)},
	}
	rounds, err := b.race(1, contenders)
	if err != nil {
		return err
	}
	fmt.Println("\nMedian latency at one connection, microseconds")
	latency := func(r round) float64 { return r.latency }
	base, _, _ := spread(rounds[direct], latency)
	for _, c := range contenders {
		median, _, _ := spread(rounds[c.name], latency)
		fmt.Printf("  %-40s %7.0f  (%+.0f)\n", c.name, median, median-base)
	}
	return nil
}

// tokens compares the rates at which Usher and its peers issue tokens.
func (b *bench) tokens() error {
	const (
		machine = "client credentials"
		refresh = "refresh rotation"
	)
	issue := func(endpoint string) load { return load{url: endpoint, contentType: formType, body: machineForm} }
	rotate := func(u *usher) load {
		return load{
			url:         u.url + "/oauth/token",
			contentType: formType,
			body:        refreshForm + "$1",
			values:      u.takeRefreshTokens,
			expect:      `"refresh_token"`,
			chain:       true,
		}
	}
	contenders := slices.Concat(
		b.ushers(machine, func(u *usher) load { return issue(u.url + "/oauth/token") }),
		b.ushers(refresh, rotate),
		[]contender{
			{signerName, issue("http://" + b.signer + "/")},
			{signerName + tunedSuffix, issue("http://" + b.tunedSigner + "/")},
			{providerName, issue("http://" + b.oidcProvider + "/token")},
		},
	)
	return b.compare("Tokens", contenders, []ratio{
		{machine, providerName},
		{machine, signerName},
		{machine, signerName + tunedSuffix},
		{refresh, signerName},
		{refresh, signerName + tunedSuffix},
		{machine + largeSuffix, machine},
		{refresh + largeSuffix, refresh},
	})
}

// introspection compares the rates at which Usher and oidc-provider introspect tokens.
func (b *bench) introspection() error {
	introspect := func(endpoint string, tokens []string) load {
		return load{
			url:         endpoint,
			contentType: formType,
			body:        credentials + "&token=$1",
			values:      func() []string { return tokens },
			expect:      `"active":true`,
		}
	}
	// oidc-provider introspects only opaque tokens.
	providerURL := "http://" + b.oidcProvider
	opaque := make([]string, accounts)
	for i := range opaque {
		token, err := b.token(providerURL+"/token", machineForm+"&resource=urn:opaque")
		if err != nil {
			return err
		}
		opaque[i] = token
	}
	contenders := b.ushers("Usher", func(u *usher) load {
		return introspect(u.url+"/oauth/introspect", u.accessTokens)
	})
	contenders = append(contenders, contender{providerName, introspect(providerURL+"/token/introspection", opaque)})
	return b.compare("Introspection", contenders, []ratio{
		{"Usher", providerName},
		{"Usher" + largeSuffix, "Usher"},
	})
}
