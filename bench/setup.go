package main

import (
	"errors"
	"fmt"
	"os/exec"
	"path/filepath"
)

// The one machine client has the same secret at Usher and at the peers.
const (
	secret      = "a-secret-that-only-this-benchmark-uses"
	credentials = "client_id=machine&client_secret=" + secret
)

// setUp starts the servers that the parts share.
func (b *bench) setUp() error {
	if err := b.startNginxes(); err != nil {
		return err
	}
	if err := b.startGoPeers(); err != nil {
		return err
	}
	if err := b.startInstallations(); err != nil {
		return err
	}
	// These two peers have to be installed, so only the parts that measure them ask for them.
	if b.wants("tokens", "introspection") {
		if err := b.startOIDCProvider(); err != nil {
			return err
		}
	}
	if b.wants("gateway", "latency") {
		return b.startOAuth2Proxy()
	}
	return nil
}

// nginxConfig takes the number of workers, the pid file, the folder for temporary files, the backend's address,
// the address to listen at, and the directives that answer a request.
const nginxConfig = `daemon off; worker_processes %s; pid %s; error_log stderr;
events { worker_connections 4096; }
http {
	access_log off; keepalive_requests 100000000;
	client_body_temp_path %[3]s; proxy_temp_path %[3]s;
	fastcgi_temp_path %[3]s; uwsgi_temp_path %[3]s; scgi_temp_path %[3]s;
	upstream backend { server %s; keepalive 64; keepalive_requests 100000000; }
	server { listen %s; location / { %s } }
}`

// startNginxes starts nginx twice: with one worker as the backend, and with a worker for each core as a proxy.
func (b *bench) startNginxes() (err error) {
	const (
		reply     = `{"jsonrpc":"2.0","id":1,"result":{"content":[{"type":"text","text":"Hello from the backend"}]}}`
		asBackend = `default_type application/json; return 200 '` + reply + `';`
		asProxy   = `proxy_pass http://backend; proxy_http_version 1.1; proxy_set_header Connection "";`
	)
	b.backend, err = freeAddress()
	if err != nil {
		return err
	}
	if err := b.startNginx(b.backend, "1", asBackend); err != nil {
		return err
	}
	b.nginx, err = freeAddress()
	if err != nil {
		return err
	}
	return b.startNginx(b.nginx, "auto", asProxy)
}

func (b *bench) startNginx(address, workers, location string) error {
	program, err := exec.LookPath("nginx")
	if err != nil {
		program = "/usr/sbin/nginx"
	}
	pidFile := filepath.Join(b.dir, workers+".pid")
	tempDir := filepath.Join(b.dir, "nginx")
	config, err := b.writeFile(fmt.Sprintf(nginxConfig, workers, pidFile, tempDir, b.backend, address, location))
	if err != nil {
		return err
	}
	_, err = b.start(address, program, "-e", "stderr", "-c", config)
	return err
}

// startGoPeers starts the reverse proxy and the signer, each with and without Usher's runtime settings.
func (b *bench) startGoPeers() error {
	var errProxy, errSigner, errTunedProxy, errTunedSigner error
	b.proxy, errProxy = b.startPeer("proxy", b.backend)
	b.signer, errSigner = b.startPeer("signer", b.backend)
	b.tunedProxy, errTunedProxy = b.startPeer("proxy"+tuned, b.backend)
	b.tunedSigner, errTunedSigner = b.startPeer("signer"+tuned, b.backend)
	return errors.Join(errProxy, errSigner, errTunedProxy, errTunedSigner)
}

// startInstallations starts Usher with the small database and, unless that is left out, with the large one.
func (b *bench) startInstallations() (err error) {
	b.small, err = b.startUsher(b.backend, fewGrants)
	if err != nil {
		return err
	}
	if b.manyGrants <= 0 {
		return nil
	}
	b.large, err = b.startUsher(b.backend, max(b.manyGrants, fewGrants))
	return err
}

func (b *bench) startOIDCProvider() (err error) {
	b.oidcProvider, err = freeAddress()
	if err != nil {
		return err
	}
	const node = "e2e/js/node_modules/.bin/node"
	_, err = b.start(b.oidcProvider, node, "e2e/js/bench-provider.js", b.oidcProvider, secret)
	return err
}

// startOAuth2Proxy sets that peer up to verify the very tokens that Usher gets, and to log no request.
func (b *bench) startOAuth2Proxy() (err error) {
	b.oauth2Proxy, err = freeAddress()
	if err != nil {
		return err
	}
	issuer := b.small.url
	_, err = b.start(b.oauth2Proxy, b.oauth2ProxyBinary,
		"--http-address", b.oauth2Proxy,
		"--upstream", "http://"+b.backend,
		"--provider", "oidc",
		"--oidc-issuer-url", issuer,
		"--client-id", issuer+"/mcp",
		"--client-secret", secret,
		"--cookie-secret", secret[:32],
		"--email-domain", "*",
		"--skip-jwt-bearer-tokens",
		"--oidc-email-claim", "sub",
		"--oidc-enabled-signing-alg", "ES256",
		"--skip-oidc-discovery",
		"--oidc-jwks-url", issuer+"/.well-known/jwks.json",
		"--login-url", issuer+"/oauth/authorize",
		"--redeem-url", issuer+"/oauth/token",
		"--request-logging=false",
		"--auth-logging=false",
	)
	return err
}
