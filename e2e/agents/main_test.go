// Package agents tests DPoP, identity assertions and workloads on the built binary.
package agents

import (
	"context"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/base64"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/oauth"
)

func TestMain(m *testing.M) { rig.Main(m) }

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func want[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s is %v, want %v", what, got, want)
	}
}

func wantText(t testing.TB, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("no %q in %.1500s", part, text)
		}
	}
}

// refused also wants the cause, so that no other check can stand in for the one that is tried.
func refused(t testing.TB, res *rig.Response, status int, code, cause string) {
	t.Helper()
	if res.Status != status || !strings.Contains(res.Body, `"error":"`+code+`"`) || !strings.Contains(res.Body, cause) {
		t.Errorf("got %d %s, want %d %s with %q", res.Status, res.Body, status, code, cause)
	}
}

func claims(t testing.TB, token string) rig.JSON {
	t.Helper()
	_, c := rig.DecodeJWT(t, token)
	return c
}

func in(d time.Duration) int64 { return time.Now().Add(d).Unix() }

// key is a client's DPoP key, or an issuer's signing key.
type key struct{ *ecdsa.PrivateKey }

func newKey(t testing.TB) *key {
	k, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	check(t, err)
	return &key{k}
}

func (k *key) thumbprint(t testing.TB) string {
	sum, err := (&jose.JSONWebKey{Key: k.Public()}).Thumbprint(crypto.SHA256)
	check(t, err)
	return base64.RawURLEncoding.EncodeToString(sum)
}

// sign makes a JWT of usual with changes, where nil removes a claim. It always carries its jwk, which only a
// proof may rest on.
func (k *key) sign(t testing.TB, typ string, usual, changes rig.JSON) string {
	maps.Copy(usual, changes)
	maps.DeleteFunc(usual, func(_ string, v any) bool { return v == nil })
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.ES256, Key: k.PrivateKey},
		(&jose.SignerOptions{EmbedJWK: true}).WithType(jose.ContentType(typ)))
	check(t, err)
	signed, err := jwt.Signed(signer).Claims(usual).Serialize()
	check(t, err)
	return signed
}

// proof is for a POST to target. token and nonce may be empty.
func (k *key) proof(t testing.TB, target, token, nonce string, changes rig.JSON) string {
	usual := rig.JSON{"jti": rand.Text(), "htm": "POST", "htu": target, "iat": in(0), "nonce": nonce}
	if token != "" {
		usual["ath"] = rig.Challenge(token)
	}
	return k.sign(t, "dpop+jwt", usual, changes)
}

// proving sends a request with a proof by k, and again if a nonce is asked for. A nil k sends no proof.
func (k *key) proving(
	t testing.TB, target, token string, changes rig.JSON, send func(proof string) *rig.Response,
) *rig.Response {
	t.Helper()
	if k == nil {
		return send("")
	}
	res := send(k.proof(t, target, token, "", changes))
	if strings.Contains(res.Body, "use_dpop_nonce") {
		return send(k.proof(t, target, token, res.Header.Get("DPoP-Nonce"), changes))
	}
	return res
}

func ping(t testing.TB, resource, token, proof string) *rig.Response {
	t.Helper()
	return rig.Ping(t, resource, "", "Authorization", "DPoP "+token, "DPoP", proof)
}

func (k *key) ping(t testing.TB, resource, token string) *rig.Response {
	t.Helper()
	return k.proving(t, resource, token, nil, func(proof string) *rig.Response {
		return ping(t, resource, token, proof)
	})
}

// site is an Usher with a browser in which the admin stays signed in.
type site struct {
	*rig.Usher
	browser *rig.Browser
}

func start(t *testing.T, yaml string) *site {
	u := rig.Start(t, rig.Options{YAML: "rate_limits: {failures: {rate: 1000, burst: 1000}}\n" + yaml})
	return &site{u, u.Browser(t)}
}

func (s *site) at(server string) string { return s.URL + "/" + server + "/mcp" }

// as returns c for a subtest.
func (s *site) as(t testing.TB, c *rig.Client) *rig.Client { return s.Client(t, c.ID, c.Secret) }

// token makes a token request, with a proof unless k is nil.
func (s *site) token(t testing.TB, c *rig.Client, k *key, form url.Values) *rig.Response {
	t.Helper()
	return k.proving(t, s.URL+"/oauth/token", "", nil, func(proof string) *rig.Response {
		return s.as(t, c).Post("/oauth/token", form, "DPoP", proof)
	})
}

// code returns the token request for a new code.
func (s *site) code(t testing.TB, c *rig.Client, params url.Values) url.Values {
	t.Helper()
	code := s.browser.In(t).Approve(c.AuthorizeURL(params), rig.Admin).Code()
	return url.Values{"grant_type": {oauth.GrantCode}, "code": {code}, "code_verifier": {c.Verifier}}
}

func machine(resource string) url.Values {
	return url.Values{"grant_type": {oauth.GrantClientCredentials}, "resource": {resource}}
}

func refresh(token string) url.Values {
	return url.Values{"grant_type": {oauth.GrantRefresh}, "refresh_token": {token}}
}

func exchange(kind, token string, resources ...string) url.Values {
	return url.Values{
		"grant_type":         {oauth.GrantExchange},
		"subject_token":      {token},
		"subject_token_type": {kind},
		"resource":           resources,
	}
}

func asserting(signed string) url.Values {
	return url.Values{"grant_type": {oauth.GrantJWTBearer}, "assertion": {signed}}
}

// toolBackend has the tools read and write.
func toolBackend(t *testing.T) *rig.Backend {
	server := mcp.NewServer(&mcp.Implementation{Name: "tools", Version: "1"}, nil)
	for _, name := range []string{"read", "write"} {
		server.AddTool(&mcp.Tool{Name: name, InputSchema: rig.JSON{"type": "object"}},
			func(context.Context, *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
				return &mcp.CallToolResult{Content: []mcp.Content{&mcp.TextContent{Text: "ran " + name}}}, nil
			})
	}
	return rig.NewBackend(t, mcp.NewStreamableHTTPHandler(
		func(*http.Request) *mcp.Server { return server },
		&mcp.StreamableHTTPOptions{Stateless: true},
	).ServeHTTP)
}

// opens wants a bearer token to run exactly these tools.
func opens(t testing.TB, resource, token string, tools ...string) {
	t.Helper()
	for _, tool := range []string{"read", "write"} {
		want(t, "whether the token runs "+tool,
			strings.Contains(rig.CallTool(t, resource, token, tool, nil).Body, "ran "+tool),
			slices.Contains(tools, tool))
	}
}
