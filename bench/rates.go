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

	plainProxy = "ReverseProxy, no authentication"
	plainNginx = "nginx, no authentication"
	bare       = "bare signer"
	provider   = "oidc-provider"
	large      = ", large database"
	alike      = ", Usher's runtime settings"
)

// call is a tools/call of 200 bytes.
var call = fmt.Sprintf(`{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"echo","arguments":{"message":"%s"}}}`, strings.Repeat("x", 102))

func calls(address string, u *usher) load {
	return load{url: "http://" + address + "/mcp", contentType: "application/json", authorization: "Bearer $1", body: call, values: func() []string { return u.access }}
}

func (b *bench) installations() []*usher {
	if b.many == nil {
		return []*usher{b.few}
	}
	return []*usher{b.few, b.many}
}

func (b *bench) label(name string, u *usher) string {
	if u == b.many {
		return name + large
	}
	return name
}

// ushers returns a contender for each database.
func (b *bench) ushers(name string, of func(*usher) load) (all []contender) {
	for _, u := range b.installations() {
		all = append(all, contender{b.label(name, u), of(u)})
	}
	return all
}

func (b *bench) gateway() error {
	// oauth2-proxy answers a refusal with a redirect or a page, which wrk must not count.
	res, err := b.send(http.MethodPost, "http://"+b.oauth2+"/mcp", call, "Authorization", "Bearer "+b.few.access[0])
	if err != nil {
		return err
	}
	if _ = res.Body.Close(); res.Header.Get("Content-Type") != "application/json" {
		return errors.New("oauth2-proxy does not pass the call on")
	}
	const disturbed = "Usher, a revocation each second"
	revoking := calls(b.few.address, b.few)
	revoking.beside = func(ctx context.Context) error { return b.revoke(ctx, b.few, time.Second) }
	err = b.compare("Gateway", append(b.ushers("Usher", func(u *usher) load { return calls(u.address, u) }),
		contender{disturbed, revoking}, contender{plainProxy, calls(b.proxy, b.few)}, contender{"ReverseProxy" + alike, calls(b.tunedProxy, b.few)},
		contender{"oauth2-proxy", calls(b.oauth2, b.few)}, contender{plainNginx, calls(b.nginx, b.few)},
	), [2]string{"Usher", plainProxy}, [2]string{"Usher", "ReverseProxy" + alike}, [2]string{"Usher", "oauth2-proxy"}, [2]string{"Usher", plainNginx},
		[2]string{disturbed, "Usher"}, [2]string{"Usher" + large, "Usher"})
	for _, u := range b.installations() {
		if err == nil {
			err = b.checkAudit(u)
		}
	}
	return err
}

func (b *bench) latency() error {
	const direct = "the backend itself"
	contenders := []contender{
		{direct, calls(b.backend, b.few)}, {"Usher", calls(b.few.address, b.few)}, {plainProxy, calls(b.proxy, b.few)},
		{"oauth2-proxy", calls(b.oauth2, b.few)}, {plainNginx, calls(b.nginx, b.few)},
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

func (b *bench) tokens() error {
	const machine, refresh = "client credentials", "refresh rotation"
	issue := func(endpoint string) load { return load{url: endpoint, contentType: formType, body: machineForm} }
	return b.compare("Tokens", slices.Concat(
		b.ushers(machine, func(u *usher) load { return issue(u.url + "/oauth/token") }),
		b.ushers(refresh, func(u *usher) load {
			return load{url: u.url + "/oauth/token", contentType: formType, body: refreshForm + "$1", values: u.take, expect: `"refresh_token"`, chain: true}
		}),
		[]contender{{bare, issue("http://" + b.signer + "/")}, {bare + alike, issue("http://" + b.tunedSigner + "/")}, {provider, issue("http://" + b.provider + "/token")}},
	), [2]string{machine, provider}, [2]string{machine, bare}, [2]string{machine, bare + alike}, [2]string{refresh, bare}, [2]string{refresh, bare + alike},
		[2]string{machine + large, machine}, [2]string{refresh + large, refresh})
}

func (b *bench) introspection() error {
	ask := func(endpoint string, tokens []string) load {
		return load{url: endpoint, contentType: formType, body: credentials + "&token=$1", values: func() []string { return tokens }, expect: `"active":true`}
	}
	// That peer introspects only opaque tokens.
	opaque := make([]string, accounts)
	for i := range opaque {
		var err error
		if opaque[i], err = b.token("http://"+b.provider+"/token", machineForm+"&resource=urn:opaque"); err != nil {
			return err
		}
	}
	return b.compare("Introspection", append(b.ushers("Usher", func(u *usher) load { return ask(u.url+"/oauth/introspect", u.access) }),
		contender{provider, ask("http://"+b.provider+"/token/introspection", opaque)},
	), [2]string{"Usher", provider}, [2]string{"Usher" + large, "Usher"})
}
