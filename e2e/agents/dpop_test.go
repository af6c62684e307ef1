package agents

import (
	"fmt"
	"net/url"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/live"
	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/oauth"
)

func TestDPoP(t *testing.T) {
	t.Parallel()
	backend := toolBackend(t)
	s := start(t, fmt.Sprintf(`servers:
  app: {backend: %q, default: true}
  sealed: {backend: %[1]q, token_format: opaque}
  strict: {backend: %[1]q, require_dpop: true}
  next: {backend: %[1]q, exchange_from: [{server: app, clients: [service], scopes: [read]}]}
`, backend.URL))
	app, endpoint, k, other := s.at("app"), s.URL+"/oauth/token", newKey(t), newKey(t)
	public := s.Register(t, rig.JSON{
		"grant_types": []string{oauth.GrantCode, oauth.GrantRefresh, oauth.GrantExchange, oauth.GrantDevice},
	})
	service := s.AddClient(t, "service", "--redirect-uri", rig.Redirect,
		"--resource", app, "--resource", s.at("sealed"), "--resource", s.at("strict"), "--resource", s.at("next"),
		"--grant", "authorization_code", "--grant", "refresh_token", "--grant", "client_credentials",
		"--grant", "token_exchange")
	login := func(t *testing.T, c *rig.Client, k *key) rig.Tokens {
		return s.token(t, c, k, s.code(t, c, nil)).Tokens()
	}
	wantBound := func(t *testing.T, tokens rig.Tokens, k *key) {
		t.Helper()
		want(t, "token_type", tokens.Type, "DPoP")
		want(t, "cnf", rig.Text(t, claims(t, tokens.Access)["cnf"]), `{"jkt":"`+k.thumbprint(t)+`"}`)
	}

	t.Run("the metadata says so", func(t *testing.T) {
		wantText(t, rig.Get(t, s.URL+"/.well-known/oauth-authorization-server").Body,
			`"dpop_signing_alg_values_supported":[`)
		for server, required := range map[string]any{"app": nil, "strict": true} {
			want(t, server, rig.Get(t, s.URL+"/.well-known/oauth-protected-resource/"+server+"/mcp").
				JSON()["dpop_bound_access_tokens_required"], required)
		}
	})
	t.Run("the token endpoint asks for a nonce, and spends nothing for it", func(t *testing.T) {
		form := s.code(t, public, nil)
		res := s.as(t, public).Post("/oauth/token", form,
			"DPoP", k.proof(t, endpoint, "", "made up", nil), "Origin", "https://app.example").
			WantError(400, "use_dpop_nonce")
		wantText(t, res.Header.Get("Access-Control-Expose-Headers"), "DPoP-Nonce")
		wantBound(t, s.as(t, public).Post("/token", form,
			"DPoP", k.proof(t, s.URL+"/token", "", res.Header.Get("DPoP-Nonce"), nil)).Tokens(), k)
	})
	t.Run("the token endpoint refuses bad proofs", func(t *testing.T) {
		var last string
		send := func(proof string) *rig.Response {
			last = proof
			return s.as(t, service).Post("/oauth/token", machine(app), "DPoP", proof)
		}
		refused(t, k.proving(t, app, "", nil, send), 400, "invalid_dpop_proof", "another URL")
		refused(t, send("nonsense"), 400, "invalid_dpop_proof", "must be a JWT")
		k.proving(t, endpoint, "", nil, send).Tokens()
		refused(t, send(last), 400, "invalid_dpop_proof", "used before")
		s.WantEvent(t, rig.Event{
			Type:   "auth_failure",
			Detail: "invalid_dpop_proof: the DPoP proof has been used before",
		})
	})
	for _, server := range []string{"app", "sealed", "strict"} {
		t.Run("the gateway wants possession at "+server, func(t *testing.T) {
			token := s.token(t, service, k, machine(s.at(server))).Tokens().Access
			want(t, "whether the token is opaque", strings.HasPrefix(token, "usher_"), server == "sealed")
			wantPossession(t, s.at(server), token, k, true)
			if h := backend.Last(t).Header; h.Get("DPoP")+h.Get("Authorization") != "" {
				t.Errorf("the backend got %v", h)
			}
			told := s.as(t, service).Post("/oauth/introspect", url.Values{"token": {token}})
			wantText(t, told.Body, `"token_type":"DPoP"`, `"cnf":{"jkt":"`+k.thumbprint(t)+`"}`)
		})
	}
	t.Run("a bearer token is no DPoP token", func(t *testing.T) {
		tokens := s.token(t, service, nil, machine(app)).Tokens()
		want(t, "token_type", tokens.Type, "Bearer")
		want(t, "cnf", claims(t, tokens.Access)["cnf"], nil)
		want(t, "the nonce", rig.Ping(t, app, tokens.Access).Want(200).Header.Get("DPoP-Nonce"), "")
		refused(t, k.ping(t, app, tokens.Access), 401, "invalid_token", "not bound")
	})
	t.Run("a server can require it", func(t *testing.T) {
		wantText(t, rig.Ping(t, s.at("strict"), "").Want(401).Header.Get("WWW-Authenticate"),
			`DPoP algs="`, "resource_metadata=")
		refused(t, s.token(t, service, nil, machine(s.at("strict"))), 400, "invalid_dpop_proof", "is missing")
		form := s.code(t, public, url.Values{"resource": {app, s.at("strict")}})
		refused(t, s.token(t, public, nil, form), 400, "invalid_dpop_proof", "is missing")
		wantBound(t, s.token(t, public, k, form).Tokens(), k)
	})
	t.Run("userinfo wants possession", func(t *testing.T) {
		token, at := s.token(t, public, k, s.code(t, public, url.Values{"scope": {"openid read"}})).Tokens().Access,
			s.URL+"/oauth/userinfo"
		var last string
		send := func(proof string) *rig.Response {
			last = proof
			return rig.Get(t, at, "Authorization", "DPoP "+token, "DPoP", proof)
		}
		get := rig.JSON{"htm": "GET"}
		refused(t, rig.Get(t, at, "Authorization", "Bearer "+token), 401, "invalid_token", "send it as DPoP")
		refused(t, other.proving(t, at, token, get, send), 401, "invalid_token", "another key")
		refused(t, send(""), 401, "invalid_dpop_proof", "one DPoP header")
		wantText(t, k.proving(t, at, token, get, send).Want(200).Body, `"sub"`)
		refused(t, send(last), 401, "invalid_dpop_proof", "used before")
	})
	t.Run("dpop_jkt binds a code", func(t *testing.T) {
		form := s.code(t, public, url.Values{"dpop_jkt": {k.thumbprint(t)}})
		refused(t, s.token(t, public, nil, form), 400, "invalid_grant", "no DPoP proof")
		refused(t, s.token(t, public, other, form), 400, "invalid_grant", "another key")
		tokens := s.token(t, public, k, form).Tokens()
		refused(t, s.token(t, public, other, form), 400, "invalid_grant", "another key")
		k.ping(t, app, tokens.Access).Want(200) // without the key, a second use revokes nothing
		want(t, "the error",
			s.browser.In(t).Open(public.AuthorizeURL(url.Values{"dpop_jkt": {"short"}})).Callback().Get("error"),
			"invalid_request")
	})
	t.Run("dpop_jkt binds a device code", func(t *testing.T) {
		device := s.as(t, public).Post("/oauth/device/code", url.Values{"dpop_jkt": {k.thumbprint(t)}}).Want(200).JSON()
		s.browser.In(t).Approve(device["verification_uri_complete"].(string), rig.Admin)
		form := url.Values{"grant_type": {oauth.GrantDevice}, "device_code": {device["device_code"].(string)}}
		refused(t, s.token(t, public, other, form), 400, "invalid_grant", "another key")
		wantBound(t, s.token(t, public, k, form).Tokens(), k)
	})
	t.Run("a public client refreshes only with its key", func(t *testing.T) {
		form := refresh(login(t, public, k).Refresh)
		for range 2 { // the second time, the token is a spent one in its grace window
			refused(t, s.token(t, public, nil, form), 400, "invalid_grant", "no DPoP proof")
			refused(t, s.token(t, public, other, form), 400, "invalid_grant", "another key")
			wantBound(t, s.token(t, public, k, form).Tokens(), k)
		}
	})
	t.Run("a confidential client may change its key, but not shed it", func(t *testing.T) {
		tokens := s.token(t, service, other, refresh(login(t, service, k).Refresh)).Tokens()
		wantBound(t, tokens, other)
		refused(t, s.token(t, service, nil, refresh(tokens.Refresh)), 400, "invalid_grant", "no DPoP proof")
	})
	t.Run("the first refresh with a proof binds the grant", func(t *testing.T) {
		for _, spent := range []bool{false, true} {
			form := refresh(login(t, public, nil).Refresh)
			if spent {
				s.token(t, public, nil, form).Tokens()
			}
			tokens := s.token(t, public, k, form).Tokens()
			wantBound(t, tokens, k)
			refused(t, s.token(t, public, nil, refresh(tokens.Refresh)), 400, "invalid_grant", "no DPoP proof")
			refused(t, s.token(t, public, other, refresh(tokens.Refresh)), 400, "invalid_grant", "another key")
		}
	})
	t.Run("an exchange cannot shed the binding", func(t *testing.T) {
		tokens := login(t, public, k)
		for _, form := range []url.Values{
			exchange(oauth.TypeAccess, tokens.Access),
			exchange(oauth.TypeRefresh, tokens.Refresh),
		} {
			refused(t, s.token(t, public, nil, form), 400, "invalid_request", "no DPoP proof")
			refused(t, s.token(t, public, other, form), 400, "invalid_request", "another key")
			wantBound(t, s.token(t, public, k, form).Tokens(), k)
		}
		onward := exchange(oauth.TypeAccess, tokens.Access, s.at("next"))
		refused(t, s.token(t, service, nil, onward), 400, "invalid_request", "no DPoP proof")
		wantBound(t, s.token(t, service, other, onward).Tokens(), other)
		refused(t, s.token(t, public, other, exchange(oauth.TypeAccess, login(t, service, k).Access, app)),
			400, "invalid_target", "exchange_from")
	})
	t.Run("openid-client completes a flow", func(t *testing.T) {
		party := live.Start(t, "dpop-party.js", s.URL, s.at("strict"),
			s.Register(t, rig.JSON{"redirect_uris": []string{"http://127.0.0.1/callback"}}).ID)
		rig.Get(t, s.browser.In(t).Approve(party.Line(), rig.Admin).Want(303).Header.Get("Location")).Want(200)
		rest, err := party.Wait()
		check(t, err)
		wantText(t, rest, "done")
	})
	t.Run("the commands", func(t *testing.T) { commandsProve(t, s, service) })
}

// wantPossession tries each way to present a token that is bound to k.
func wantPossession(t *testing.T, resource, token string, k *key, nonces bool) {
	t.Helper()
	var last string
	send := func(proof string) *rig.Response {
		last = proof
		return ping(t, resource, token, proof)
	}
	if res := send(k.proof(t, resource, token, "", nil)); nonces {
		wantText(t, res.Want(401).Header.Get("WWW-Authenticate"), "DPoP ", `error="use_dpop_nonce"`)
	} else {
		res.Want(200)
	}
	refused(t, rig.Ping(t, resource, token), 401, "invalid_token", "send it as DPoP")
	refused(t, rig.Ping(t, resource, token, "DPoP", last), 401, "invalid_token", "send it as DPoP")
	refused(t, send(""), 401, "invalid_dpop_proof", "one DPoP header")
	refused(t, newKey(t).ping(t, resource, token), 401, "invalid_token", "another key")
	refused(t, k.proving(t, resource, "other", nil, send), 401, "invalid_dpop_proof", "another access token")
	refused(t, k.proving(t, resource+"/other", token, nil, send), 401, "invalid_dpop_proof", "another URL")
	refused(t, k.proving(t, resource, token, rig.JSON{"htm": "GET"}, send), 401, "invalid_dpop_proof", "another method")
	k.proving(t, resource, token, nil, send).Want(200)
	refused(t, send(last), 401, "invalid_dpop_proof", "used before")
}
