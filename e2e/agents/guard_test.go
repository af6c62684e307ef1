package agents

import (
	"crypto/rand"
	"fmt"
	"io"
	"net/http"
	"sync/atomic"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/guard"
)

func TestGuardWantsPossession(t *testing.T) {
	t.Parallel()
	var handler atomic.Pointer[http.Handler]
	resource := rig.NewBackend(t, func(w http.ResponseWriter, r *http.Request) {
		(*handler.Load()).ServeHTTP(w, r)
	}).URL
	settings := "tokens: {dpop_nonce: false}\nservers:\n  own: {resource: %q, tools: [read]}\n" +
		"  app: {backend: %q, require_dpop: %t}\n"
	backend := rig.NewBackend(t, nil).URL
	s, k := start(t, fmt.Sprintf(settings, resource, backend, false)), newKey(t)
	c := s.AddClient(t, "service", "--grant", "client_credentials", "--resource", resource, "--resource", s.at("app"))
	bound, bearer := s.token(t, c, k, machine(resource)).Tokens().Access,
		s.token(t, c, nil, machine(resource)).Tokens().Access

	for name, config := range map[string]guard.Config{
		"JWT":           {},
		"introspection": {Introspection: &guard.Introspection{ClientID: c.ID, ClientSecret: c.Secret}},
		"nonces":        {DPoPNonceKey: []byte(rand.Text() + rand.Text())},
		"required":      {RequireDPoP: true},
	} {
		t.Run(name, func(t *testing.T) {
			config.Resource, config.Issuer = resource, s.URL
			g, err := guard.New(config)
			check(t, err)
			handler.Store(new(g.Protect(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				_, _ = io.WriteString(w, guard.CallerFrom(r.Context()).Subject)
			}))))
			wantPossession(t, resource, bound, k, config.DPoPNonceKey != nil)
			want(t, "the caller", k.ping(t, resource, bound).Body, "client:service")
			if res := rig.Ping(t, resource, bearer); config.RequireDPoP {
				refused(t, res, 401, "invalid_token", "only tokens that are bound")
			} else {
				res.Want(200)
			}
		})
	}
	t.Run("a short nonce key", func(t *testing.T) {
		_, err := guard.New(guard.Config{Resource: resource, Issuer: s.URL, DPoPNonceKey: []byte("short")})
		wantText(t, fmt.Sprint(err), "DPoPNonceKey")
	})
	t.Run("the gateway without nonces, and once it requires DPoP", func(t *testing.T) {
		wantPossession(t, s.at("app"), s.token(t, c, k, machine(s.at("app"))).Tokens().Access, k, false)
		earlier := s.token(t, c, nil, machine(s.at("app"))).Tokens().Access
		s.Reload(fmt.Sprintf(settings, resource, backend, true))
		rig.Eventually(t, "the reload", func() bool { return rig.Ping(t, s.at("app"), earlier).Status != 200 })
		refused(t, rig.Ping(t, s.at("app"), earlier), 401, "invalid_token", "only tokens that are bound")
	})
}
