package app

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/usher-mcp/usher/internal/oauth"
)

// costlyRequest is the request to a route that is known to cost a stranger the most work or storage.
type costlyRequest struct {
	name    string
	reply   string // matches its status, location and body, if it got as far as it is meant to
	request func() *http.Request
}

func fixed(method, target, body string, headers ...string) func() *http.Request {
	return func() *http.Request { return newRequest(method, target, body, headers...) }
}

// costliest returns those of the routes that do more than refuse a stranger. Any other route gets a full form.
func (s *site) costliest() []costlyRequest {
	const get, post = http.MethodGet, http.MethodPost
	key, metadata := s.slowKeys()
	keyed, _ := s.register(metadata)
	edited, token := s.register(metadata)
	edited.Name, edited.Keys = "Edited", metadata.Keys
	public, _ := s.register(oauth.ClientMetadata{
		RedirectURIs: []string{issuer + "/back"}, AuthMethod: oauth.AuthNone,
		GrantTypes: []string{oauth.GrantCode, oauth.GrantDevice},
	})
	signed := func(path, form string, headers ...string) func() *http.Request {
		return func() *http.Request {
			return newRequest(post, path, s.assertion(key, keyed.ClientID)+"&"+form, headers...)
		}
	}
	signedReply := []string{"Accept", "application/" + oauth.IntrospectionTyp}
	request := func(tools int) string {
		return "response_type=code&code_challenge_method=S256&code_challenge=" + oauth.Hash("x") +
			"&client_id=" + public.ClientID + "&resource=" + bigResource +
			"&scope=" + strings.Join(toolNames()[:tools], "+")
	}
	flow, csrf, cookie := s.beginSignIn(request(manyTools))
	storable, storableCSRF, storableCookie := s.beginSignIn(request(manyTools / 2))
	slowToken := "Bearer " + slowJWT(`"alg":"ES256","typ":"at+jwt"`, 60<<10)
	const refresh = "grant_type=refresh_token&refresh_token=x"
	proven := func() *http.Request {
		nonce := s.send(newRequest(post, "/oauth/token", refresh, "DPoP", s.proof(key, ""))).Header().Get("DPoP-Nonce")
		return signed("/oauth/token", refresh, "DPoP", s.proof(key, nonce))()
	}

	return []costlyRequest{
		{"register", "201", fixed(post, "/oauth/register", s.json(metadata))},
		{"register with a private key", "400 .*public signing key", fixed(post, "/oauth/register",
			`{"redirect_uris":["app:x"],"token_endpoint_auth_method":"private_key_jwt",`+
				`"jwks":{"keys":[`+slowPrivateKey()+`]}}`)},
		{"register with many values", "400",
			fixed(post, "/oauth/register", `{"redirect_uris":[`+strings.Repeat(`"",`, 21_000)+`""]}`)},
		{"authorize with many scopes", "303 .*invalid_scope",
			fixed(get, "/oauth/authorize?"+request(1)+strings.Repeat("+x", 30_000), "")},
		{"authorize for many servers", "303 /login",
			fixed(get, "/oauth/authorize?"+request(manyTools)+spareResources(), "")},
		{"authorize for tools that each server takes", "303 .*too%20long", fixed(get, "/oauth/authorize?"+
			strings.ReplaceAll(request(manyTools/3), "a_tool_of_", "tool:")+spareResources(), "")},
		{"edit a registration", "200",
			fixed(http.MethodPut, "/oauth/register/"+edited.ClientID, s.json(edited),
				"Authorization", "Bearer "+token)},
		{"authorize", "303 /login", fixed(get, "/oauth/authorize?"+request(manyTools), "")},
		{"sign-in page", "200", fixed(get, "/login?"+flow, "", "Cookie", cookie)},
		{"leave for a provider", "303 http.*client_id=usher",
			fixed(post, "/login", storable+"&provider=corp&"+storableCSRF, "Cookie", storableCookie)},
		{"consent", "303 /login", fixed(post, "/oauth/consent", flow+"&"+csrf, "Cookie", cookie)},
		{"device request", "200", fixed(post, "/oauth/device/code", request(manyTools-100))},
		{"token with an assertion", "400 .*invalid_grant", signed("/oauth/token", refresh)},
		{"token with an assertion and a proof", "400 .*invalid_grant", proven},
		{"token for a workload", "400 .*no workload", fixed(post, "/oauth/token",
			"grant_type="+oauth.GrantJWTBearer+"&assertion="+slowJWT(`"alg":"ES256"`, 23<<10))},
		{"introspect", "200", signed("/oauth/introspect", "token="+slowToken[7:], signedReply...)},
		{"revoke", "200", signed("/oauth/revoke", "token="+slowToken[7:])},
		{"userinfo", "401", fixed(get, "/oauth/userinfo", "", "Authorization", slowToken)},
		{"gateway", "401", fixed(post, "/mcp", "", "Authorization", slowToken)},
		{"gateway with a private key", "401", fixed(post, "/mcp", "", "Authorization", "Bearer "+withPrivateKey())},
		{"resource metadata", "200", fixed(get, oauth.ResourceMetadataPath+"/mcp", "")},
		{"server metadata", "200", fixed(get, "/.well-known/openid-configuration", "")},
		{"key set", "200", fixed(get, "/.well-known/jwks.json", "")},
		{"home page", "200", fixed(get, "/", "")},
	}
}

// spareResources returns the parameters that name the spare servers.
func spareResources() (parameters string) {
	for i := range spareServers {
		parameters += "&resource=" + spareResource(i)
	}
	return parameters
}

// fullForm is as many bytes and parameters as a stranger may send.
var fullForm = strings.Repeat("x="+strings.Repeat("%3C", 84)+"&", 255)

func (s *site) json(v any) string {
	text, err := json.Marshal(v)
	s.check(err)
	return string(text)
}

func (s *site) register(m oauth.ClientMetadata) (registered oauth.ClientMetadata, token string) {
	w := s.send(newRequest(http.MethodPost, "/oauth/register", s.json(m)))
	s.check(json.Unmarshal(w.Body.Bytes(), &registered))
	if w.Code != http.StatusCreated {
		s.t.Fatalf("cannot register: %s", w.Body)
	}
	return registered, registered.ManagementToken
}

// slowKeys returns a registration with as many of the slowest keys as fit, and the first of them.
func (s *site) slowKeys() (*ecdsa.PrivateKey, oauth.ClientMetadata) {
	key, err := ecdsa.GenerateKey(elliptic.P521(), rand.Reader)
	s.check(err)
	var set jose.JSONWebKeySet
	for range 64 {
		set.Keys = append(set.Keys, jose.JSONWebKey{Key: key.Public()})
	}
	keys := json.RawMessage(s.json(set))
	return key, oauth.ClientMetadata{RedirectURIs: []string{issuer + "/back"}, AuthMethod: oauth.AuthKey, Keys: &keys}
}

func (s *site) sign(key *ecdsa.PrivateKey, options *jose.SignerOptions, claims any) string {
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.ES512, Key: key}, options)
	s.check(err)
	signed, err := jwt.Signed(signer).Claims(claims).Serialize()
	s.check(err)
	return signed
}

// assertion returns the parameters with which a client authenticates once.
func (s *site) assertion(key *ecdsa.PrivateKey, id string) string {
	return "client_assertion_type=" + oauth.AssertionType + "&client_assertion=" + s.sign(key, nil, jwt.Claims{
		Issuer: id, Subject: id, Audience: jwt.Audience{issuer}, ID: rand.Text(),
		Expiry: jwt.NewNumericDate(time.Now().Add(time.Hour)),
	})
}

func (s *site) proof(key *ecdsa.PrivateKey, nonce string) string {
	return s.sign(key, (&jose.SignerOptions{EmbedJWK: true}).WithType("dpop+jwt"), struct {
		ID       string `json:"jti"`
		Method   string `json:"htm"`
		URL      string `json:"htu"`
		IssuedAt int64  `json:"iat"`
		Nonce    string `json:"nonce"`
	}{"x", http.MethodPost, issuer + "/oauth/token", time.Now().Unix(), nonce})
}

var csrfField = regexp.MustCompile(`name="(csrf\w*)" value="([^"]+)"`)

// beginSignIn follows an authorization request to the sign-in page. It returns two parameters and a header.
func (s *site) beginSignIn(query string) (flow, csrf, cookie string) {
	w := s.send(newRequest(http.MethodGet, "/oauth/authorize?"+query, ""))
	cookie, _, _ = strings.Cut(w.Header().Get("Set-Cookie"), ";")
	_, flow, _ = strings.Cut(w.Header().Get("Location"), "?")
	page := s.send(newRequest(http.MethodGet, "/login?"+flow, "", "Cookie", cookie)).Body.String()
	field := csrfField.FindStringSubmatch(page)
	if field == nil {
		s.t.Fatalf("no sign-in page after %d to %.200s", w.Code, w.Header().Get("Location"))
	}
	return flow, field[1] + "=" + field[2], cookie
}

var encode = base64.RawURLEncoding.EncodeToString

// slowJWT returns an unsigned JWT of about that size, whose header and claims have as many values as fit.
func slowJWT(header string, size int) string {
	header = `{` + header + `,"x":[` + strings.Repeat("{},", 2000) + `0]}`
	claims := `{"aud":[` + strings.Repeat(`"",`, (size*3/4-len(header))/3) + `""]}`
	return encode([]byte(header)) + "." + encode([]byte(claims)) + ".AAAA"
}

// slowPrivateKey returns a private RSA key that is slow to validate.
func slowPrivateKey() string {
	factor := encode(bytes.Repeat([]byte{0xfd}, 1000))
	modulus := encode(bytes.Repeat([]byte{0xfd}, 2000))
	return fmt.Sprintf(`{"kty":"RSA","e":"AQAB","n":%q,"d":"Aw","p":%q,"q":%[2]q}`, modulus, factor)
}

func withPrivateKey() string {
	return encode([]byte(`{"alg":"RS256","jwk":`+slowPrivateKey()+`}`)) + ".e30.AAAA"
}
