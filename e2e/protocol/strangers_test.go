package protocol

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"database/sql"
	"fmt"
	"io"
	"net"
	"net/url"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	_ "modernc.org/sqlite"

	"github.com/usher-mcp/usher/e2e/rig"
)

const deviceGrant = "urn:ietf:params:oauth:grant-type:device_code"

// number asks s's database for one.
func (s site) number(query string) (n int) {
	s.t.Helper()
	db, err := sql.Open("sqlite", "file:"+filepath.Join(s.Data, "usher.db")+"?_pragma=busy_timeout(30000)")
	if err != nil {
		s.t.Fatal(err)
	}
	defer db.Close()
	if err := db.QueryRowContext(s.t.Context(), query).Scan(&n); err != nil {
		s.t.Fatal(err)
	}
	return n
}

func (s site) withKeys(keys ...signingKey) *rig.Client {
	s.t.Helper()
	var set jose.JSONWebKeySet
	for _, k := range keys {
		set.Keys = append(set.Keys, k.Public())
	}
	return s.Register(s.t, rig.JSON{"token_endpoint_auth_method": "private_key_jwt", "jwks": set})
}

func TestABodyThatNeverComesHoldsNoConnection(t *testing.T) {
	t.Parallel()
	u := rig.Start(t, rig.Options{})
	const preflight = " HTTP/1.1\r\nOrigin: https://app.example.com\r\nAccess-Control-Request-Method: POST"
	connections := map[string]net.Conn{}
	for _, request := range []string{
		"POST /nothing HTTP/1.1", "POST /admin/ HTTP/1.1", "POST //oauth/token HTTP/1.1", "OPTIONS * HTTP/1.1",
		"OPTIONS /oauth/token" + preflight, "OPTIONS /mcp" + preflight, "POST /mcp HTTP/1.1\r\nExpect: x",
	} {
		conn, err := net.Dial("tcp", strings.TrimPrefix(u.URL, "http://"))
		if err != nil {
			t.Fatal(err)
		}
		defer conn.Close()
		_ = conn.SetDeadline(time.Now().Add(rig.Patience))
		_, _ = fmt.Fprintf(conn, "%s\r\nHost: usher.invalid\r\nContent-Length: 100\r\n\r\n", request)
		connections[request] = conn
	}
	for request, conn := range connections {
		if _, err := io.ReadAll(conn); err != nil {
			t.Errorf("%q: %v", request, err)
		}
	}
}

func TestAStrangersKeysCauseLittleWork(t *testing.T) {
	t.Parallel()
	s := start(t, rig.Options{YAML: "rate_limits: {failures: {rate: 1000, burst: 100000}, register: {burst: 100000}}"})
	keys := make([]signingKey, 64)
	for i := range keys {
		private, err := ecdsa.GenerateKey(elliptic.P521(), rand.Reader)
		if err != nil {
			t.Fatal(err)
		}
		keys[i].JSONWebKey = jose.JSONWebKey{Key: private}
	}
	many := s.withKeys(keys...)
	signedBy := func(k signingKey) url.Values {
		k.Algorithm = string(jose.ES512)
		return presenting(s.assertion(many, k, nil))
	}
	many.Refresh("x", signedBy(keys[0])).WantError(400, "invalid_grant")
	last := signedBy(keys[63])
	many.Refresh("x", last).WantError(401, "invalid_client")

	usualKey := newKey(t, jose.ES256)
	usual := s.withKeys(usualKey)
	// On a busy machine, signatures one after another are checked more slowly than the limit refills.
	// So large forms, which are quickly refused, use it up first, and the signatures come together.
	large := url.Values{"padding": {strings.Repeat("x", 60<<10)}}
	rig.Eventually(t, "the limit on work to refuse a signature", func() bool {
		return anyLimited(64, func() *rig.Response { return rig.PostForm(t, s.URL+"/oauth/token", large) }) &&
			anyLimited(16, func() *rig.Response { return many.Refresh("x", last) })
	})
	contains(t, s.WantEvent(t, rig.Event{Type: "rate_limit_exceeded"}).Detail, "limit work")
	usual.Refresh("x", presenting(s.assertion(usual, usualKey, nil))).WantError(400, "invalid_grant")
}

// anyLimited sends n requests at once, and reports whether one of them got a 429.
func anyLimited(n int, send func() *rig.Response) bool {
	var limited atomic.Bool
	var requests sync.WaitGroup
	for range n {
		requests.Go(func() {
			if send().Status == 429 {
				limited.Store(true)
			}
		})
	}
	requests.Wait()
	return limited.Load()
}

// floodUntilLimited repeats a request until it gets a 429, which must come from the named limit.
func (s site) floodUntilLimited(name string, send func() *rig.Response) {
	s.t.Helper()
	for range 5000 {
		if send().Status == 429 {
			contains(s.t, s.WantEvent(s.t, rig.Event{Type: "rate_limit_exceeded"}).Detail, name)
			return
		}
	}
	s.t.Fatalf("%s never refused", name)
}

func TestAStrangerStoresLittle(t *testing.T) {
	t.Parallel()
	s := start(t, rig.Options{})
	device := s.Register(t, rig.JSON{"grant_types": []string{deviceGrant}})
	ask := func(size int) *rig.Response {
		form := "client_id=" + device.ID + "&scope=tool:" + strings.Repeat("<", size)
		return rig.Do(t, "POST", s.URL+"/oauth/device/code", form, "Content-Type", "application/x-www-form-urlencoded")
	}
	ask(2000).Want(200)
	ask(4000).WantError(400, "invalid_scope")
	ask(65000).WantError(400, "invalid_scope")
	if size := s.number(`SELECT MAX(LENGTH(doc)) FROM devices`); size > 16<<10 {
		t.Errorf("a device request takes %d bytes", size)
	}

	long := "app:" + strings.Repeat("<", 2000)
	res := rig.PostJSON(t, s.URL+"/oauth/register", rig.JSON{"redirect_uris": []string{long + "1", long + "2"}})
	res.WantError(400, "invalid_client_metadata")
}

func TestASelfRegisteredClientIsLimitedBeforeItsAssertionIsStored(t *testing.T) {
	t.Parallel()
	const burst = 4
	s := start(t, rig.Options{YAML: fmt.Sprintf("rate_limits: {register: {rate: 0.001, burst: %d}}", burst)})
	key := newKey(t, jose.ES256)
	introspect := func(c *rig.Client) *rig.Response {
		form := presenting(s.assertion(c, key, nil))
		form.Set("token", "x")
		return c.Post("/oauth/introspect", form)
	}
	first, second, allowed := s.withKeys(key), s.withKeys(key), s.withKeys(key)
	for range burst {
		introspect(first).Want(200)
	}
	wantRetry(t, introspect(first), 429)
	wantRetry(t, introspect(second), 429)
	equal(t, "stored assertions", s.number(`SELECT COUNT(*) FROM marks WHERE name LIKE 'jti:%'`), burst)

	code := s.approve(allowed, nil).Code()
	allowed.Exchange(code, presenting(s.assertion(allowed, key, nil))).Tokens()
}

func TestWhatTakesNoRightAwayFlushesNoCache(t *testing.T) {
	t.Parallel()
	s := start(t, rig.Options{})
	code := s.approve(s.client, nil).Code()
	s.client.Exchange(code, nil).Tokens()
	s.client.Exchange(code, nil).WantError(400, "invalid_grant")
	const revision = `SELECT n FROM revision`
	before := s.number(revision)

	metadata := rig.JSON{"redirect_uris": []string{rig.Redirect}}
	registered := rig.PostJSON(t, s.URL+"/oauth/register", metadata).Want(201).JSON()
	metadata["client_id"] = registered["client_id"]
	for _, method := range []string{"PUT", "DELETE"} {
		rig.Do(t, method, fmt.Sprint(registered["registration_client_uri"]), rig.Text(t, metadata),
			"Authorization", fmt.Sprint("Bearer ", registered["registration_access_token"])).Want(200, 204)
	}
	s.client.Exchange(code, nil).WantError(400, "invalid_grant")
	equal(t, "the revision", s.number(revision), before)
}

func TestARequestForThousandsOfTools(t *testing.T) {
	t.Parallel()
	var tools []string
	for i := range 2000 {
		tools = append(tools, fmt.Sprintf("a_tool_with_a_long_name_%04d", i))
	}
	const resource = "https://big.example.com/mcp"
	yaml := fmt.Sprintf("servers: {big: {resource: %q, tools: %s}}", resource, rig.Text(t, tools))
	s := start(t, rig.Options{YAML: yaml})
	asked := strings.Join(tools[1:], " ")
	equal(t, "the scope", s.login(s.client, url.Values{"scope": {asked}}).Scope, asked)

	device := s.Register(t, rig.JSON{"grant_types": []string{deviceGrant}})
	asked = strings.Join(tools[:1000], " ")
	pending := device.Post("/oauth/device/code", url.Values{"scope": {asked}}).Want(200).JSON()
	s.browser.Open(fmt.Sprint(pending["verification_uri_complete"])).Allow().Want(200)
	poll := url.Values{"grant_type": {deviceGrant}, "device_code": {fmt.Sprint(pending["device_code"])}}
	equal(t, "the device's scope", device.Post("/oauth/token", poll).Tokens().Scope, asked)

	s.wantRefused(s.client, url.Values{"scope": {"mcp:tools:packed:" + strings.Repeat("a", 8*5000)}}, "invalid_scope")
}

func TestResourceMetadataIsLimited(t *testing.T) {
	t.Parallel()
	u := rig.Start(t, rig.Options{YAML: "rate_limits: {public: {rate: 0.001, burst: 20}}"})
	address := u.URL + "/.well-known/oauth-protected-resource/mcp"
	for range 20 {
		rig.Get(t, address).Want(200)
	}
	wantRetry(t, rig.Get(t, address), 429)
	rig.Get(t, u.URL+"/healthz").Want(200)
}

func TestARequestForTheToolsOfManyServers(t *testing.T) {
	t.Parallel()
	var all, resources []string
	servers := rig.JSON{}
	for i := range 10 {
		var tools []string
		for j := range 45 {
			tools = append(tools, fmt.Sprintf("tool_%d_%d", i, j))
		}
		resources = append(resources, fmt.Sprintf("https://s%d.example.com/mcp", i))
		servers[fmt.Sprint("s", i)] = rig.JSON{"resource": resources[i], "tools": tools}
		all = append(all, tools...)
	}
	s := start(t, rig.Options{YAML: "servers: " + rig.Text(t, servers)})
	s.approve(s.client, url.Values{"scope": {strings.Join(all, " ")}, "resource": resources}).Code()
}

func TestAClientInUseSharesNoLimitWithStrangers(t *testing.T) {
	t.Parallel()
	p, key := newPublisher(t), newKey(t, jose.ES256)
	s := start(t, rig.Options{YAML: p.settings() + "rate_limits: {register: {rate: 0.001, burst: 3}}\n"})
	keysAt := p.newURL()
	p.serve(keysAt, 200, rig.Text(t, key.set()))
	members := rig.JSON{"token_endpoint_auth_method": "private_key_jwt", "jwks_uri": keysAt}
	c := s.Client(t, p.publish(t, members, uncached...), "")
	tokens := c.Exchange(s.approve(c, nil).Code(), presenting(s.assertion(c, key, nil))).Tokens()

	members["redirect_uris"] = []string{rig.Redirect, webRedirect} // which nobody has allowed yet
	p.serve(c.ID, 200, document(t, c.ID, members), uncached...)
	s.Restart() // which forgets the document and the keys
	stranger := s.withKeys(key)
	s.floodUntilLimited("limit register", func() *rig.Response {
		return stranger.Refresh("x", presenting(s.assertion(stranger, newKey(t, jose.ES256), nil)))
	})
	c.Refresh(tokens.Refresh, presenting(s.assertion(c, key, nil))).Tokens()
}
