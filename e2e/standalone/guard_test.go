package standalone

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/guard"
)

func newKey(t testing.TB) *ecdsa.PrivateKey {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	check(t, err)
	return key
}

func keySet(t testing.TB, key *ecdsa.PrivateKey) string {
	return rig.Text(t, jose.JSONWebKeySet{Keys: []jose.JSONWebKey{{Key: key.Public()}}})
}

func file(t testing.TB, text string) string {
	path := filepath.Join(t.TempDir(), "file")
	check(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func wantOutage(t testing.TB, res *rig.Response) {
	t.Helper()
	if challenge := res.Want(503).Header.Get("WWW-Authenticate"); challenge != "" {
		t.Errorf("an outage has the challenge %s", challenge)
	}
}

func TestGuardIntrospects(t *testing.T) {
	t.Parallel()
	s, key := newSite(t), newKey(t)
	u := rig.Start(t, rig.Options{YAML: s.settings(t, "opaque")})
	server, app := addMachine(t, u, "server", s.Resource, "--resource", u.MCP), u.Register(t, nil)
	addMachine(t, u, "keyed", s.Resource, "--jwks", file(t, keySet(t, key)))
	use := func(i guard.Introspection) { s.protect(t, guard.Config{Issuer: u.URL, Introspection: &i}) }
	tokens, elsewhere := app.Login(ask(s.Resource, "read")), app.Login(nil).Access

	s.protect(t, guard.Config{Issuer: u.URL})
	rig.Ping(t, s.Resource, tokens.Access).WantError(401, "invalid_token")
	for _, i := range []guard.Introspection{
		{ClientID: "server", ClientSecret: server.Secret},
		{ClientID: "keyed", PrivateKey: key, Signed: true},
	} {
		use(i)
		wantFields(t, rig.CallTool(t, s.Resource, tokens.Access, "read", nil).Want(200).JSON(),
			rig.JSON{"User": rig.Admin, "ClientID": app.ID, "Machine": false})
		wantFields(t, rig.Ping(t, s.Resource, machineToken(server, s.Resource).Tokens().Access).Want(200).JSON(),
			rig.JSON{"Subject": "client:server", "Machine": true})
		rig.CallTool(t, s.Resource, tokens.Access, "write", nil).Want(403)
		for _, token := range []string{elsewhere, tokens.Refresh, "nonsense"} {
			rig.Ping(t, s.Resource, token).WantError(401, "invalid_token")
		}
	}
	for _, i := range []guard.Introspection{
		{ClientID: "server", ClientSecret: "wrong"},
		{ClientID: "keyed", PrivateKey: newKey(t)},
	} {
		use(i)
		wantOutage(t, rig.Ping(t, s.Resource, tokens.Access))
	}

	use(guard.Introspection{ClientID: "server", ClientSecret: server.Secret, CacheTTL: 100 * time.Millisecond})
	rig.Ping(t, s.Resource, tokens.Access).Want(200)
	app.Revoke(tokens.Refresh).Want(200)
	rig.Eventually(t, "the revocation to arrive", func() bool {
		return rig.Ping(t, s.Resource, tokens.Access).Want(200, 401).Status == 401
	})

	use(guard.Introspection{ClientID: "server", ClientSecret: server.Secret, CacheTTL: time.Minute})
	cached, fresh := machineToken(server, s.Resource).Tokens().Access, machineToken(server, s.Resource).Tokens().Access
	rig.Ping(t, s.Resource, cached).Want(200)
	u.Stop()
	rig.Ping(t, s.Resource, cached).Want(200)
	wantOutage(t, rig.Ping(t, s.Resource, fresh))
	u.Restart()
	rig.Ping(t, s.Resource, fresh).Want(200)
}

func TestGuardDistrustsReplies(t *testing.T) {
	t.Parallel()
	s, key := newSite(t), newKey(t)
	var reply atomic.Pointer[string]
	keys := keySet(t, key)
	issuer := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if w.Header().Set("Content-Type", "application/json"); r.URL.Path == "/keys" {
			_, _ = io.WriteString(w, keys)
		} else {
			_, _ = io.WriteString(w, *reply.Load())
		}
	}))
	defer issuer.Close()
	result := func(name string, value any) rig.JSON {
		r := rig.JSON{"active": true, "sub": "alice", "aud": s.Resource}
		if r[name] = value; value == nil {
			delete(r, name)
		}
		return r
	}
	good := result("scope", "read")
	plain := func(name string, value any) string { return rig.Text(t, result(name, value)) }
	sign := func(key *ecdsa.PrivateKey, typ jose.ContentType, change rig.JSON) string {
		signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.ES256, Key: key},
			new(jose.SignerOptions).WithType(typ))
		check(t, err)
		token, err := jwt.Signed(signer).Claims(rig.JSON{
			"iss":                 issuer.URL,
			"aud":                 "server",
			"iat":                 time.Now().Unix(),
			"token_introspection": good,
		}).Claims(change).Serialize()
		check(t, err)
		return token
	}
	const typ = "token-introspection+jwt"
	for name, c := range map[string]struct {
		signed bool
		reply  string
		want   int
	}{
		"signed":             {true, sign(key, typ, rig.JSON{}), 200},
		"signed, not active": {true, sign(key, typ, rig.JSON{"token_introspection": result("active", false)}), 401},
		"unsigned":           {true, rig.Text(t, good), 503},
		"forged":             {true, sign(newKey(t), typ, rig.JSON{}), 503},
		"another typ":        {true, sign(key, "at+jwt", rig.JSON{}), 503},
		"another issuer":     {true, sign(key, typ, rig.JSON{"iss": "https://other.example"}), 503},
		"another client":     {true, sign(key, typ, rig.JSON{"aud": "other"}), 503},
		"old":                {true, sign(key, typ, rig.JSON{"iat": time.Now().Add(-time.Hour).Unix()}), 503},
		"no result":          {true, sign(key, typ, rig.JSON{"token_introspection": nil}), 503},
		"plain":              {false, rig.Text(t, good), 200},
		"no verdict":         {false, "{}", 503},
		"a page":             {false, "<html>", 503},
		"no audience":        {false, plain("aud", nil), 401},
		"expired":            {false, plain("exp", 1), 401},
		"a refresh token":    {false, plain("token_type", "refresh_token"), 401},
		"bound to a key":     {false, plain("token_type", "DPoP"), 401},
	} {
		t.Run(name, func(t *testing.T) {
			reply.Store(&c.reply)
			s.protect(t, guard.Config{
				Issuer:  issuer.URL,
				JWKSURL: issuer.URL + "/keys",
				Introspection: &guard.Introspection{
					Endpoint:     issuer.URL + "/introspect",
					ClientID:     "server",
					ClientSecret: "secret",
					Signed:       c.signed,
				},
			})
			rig.Ping(t, s.Resource, "token").Want(c.want)
		})
	}
}

func TestGuardRefusesBadIntrospectionSettings(t *testing.T) {
	t.Parallel()
	for want, i := range map[string]guard.Introspection{
		"a ClientID":   {ClientSecret: "s"},
		"exactly one":  {ClientID: "c", ClientSecret: "s", PrivateKey: newKey(t)},
		"Endpoint":     {ClientID: "c", ClientSecret: "s", Endpoint: "http://auth.example/introspect"},
		"CacheTTL":     {ClientID: "c", ClientSecret: "s", CacheTTL: time.Hour},
		"serves https": {ClientID: "c", Certificate: &newIdentity(t).pair},
	} {
		if _, err := guard.New(guard.Config{
			Resource:      "https://mcp.example/mcp",
			Issuer:        "http://localhost",
			Introspection: &i,
		}); err == nil {
			t.Errorf("no error about %s", want)
		} else {
			wantText(t, err.Error(), want)
		}
	}
}
