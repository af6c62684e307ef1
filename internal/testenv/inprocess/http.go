package inprocess

import (
	"encoding/json"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"testing"
)

// Request returns a request for a path of Usher's, which may have a query.
func (u *Usher) Request(method, path, body string) *http.Request {
	u.t.Helper()
	r, err := http.NewRequestWithContext(u.t.Context(), method, Issuer+path, strings.NewReader(body))
	check(u.t, err)
	return r
}

func (u *Usher) formRequest(path string, form url.Values) *http.Request {
	u.t.Helper()
	r := u.Request(http.MethodPost, path, form.Encode())
	r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	return r
}

// Stream sends r, and returns as soon as the reply's header has arrived. The body is closed when the test ends.
func (u *Usher) Stream(r *http.Request) *http.Response {
	u.t.Helper()
	// The pipe stands in for TLS, so Usher sees plain HTTP, as it does behind a proxy.
	transport := &http.Transport{DialTLSContext: u.listener.dial, DisableKeepAlives: true}
	res, err := transport.RoundTrip(r)
	check(u.t, err)
	u.t.Cleanup(func() { _ = res.Body.Close() })
	return res
}

// Do sends r, and reads the reply to its end. It follows no redirect.
func (u *Usher) Do(r *http.Request) *Response {
	u.t.Helper()
	res := u.Stream(r) //nolint:bodyclose // Stream closes it.
	body, err := io.ReadAll(res.Body)
	check(u.t, err)
	return &Response{Status: res.StatusCode, Header: res.Header, Body: string(body), t: u.t, path: r.URL.Path}
}

// Get is Do for a GET.
func (u *Usher) Get(path string) *Response {
	u.t.Helper()
	return u.Do(u.Request(http.MethodGet, path, ""))
}

// MCPRequest returns a request that carries a JSON-RPC message of revision 2025-11-25 to the demo server.
func (u *Usher) MCPRequest(accessToken, message string) *http.Request {
	u.t.Helper()
	r := u.Request(http.MethodPost, "/mcp", message)
	r.Header.Set("Authorization", "Bearer "+accessToken)
	r.Header.Set("Content-Type", "application/json")
	r.Header.Set("Accept", "application/json, text/event-stream")
	r.Header.Set("Mcp-Protocol-Version", "2025-11-25")
	return r
}

// Ping shows whether the gateway accepts a token.
func (u *Usher) Ping(accessToken string) *Response {
	u.t.Helper()
	return u.Do(u.MCPRequest(accessToken, `{"jsonrpc":"2.0","id":1,"method":"ping"}`))
}

// Response is a reply that has been read to its end.
type Response struct {
	Status int
	Header http.Header
	Body   string

	t    *testing.T
	path string // of the request
}

// Outcome returns the status, followed by the OAuth error code if there is one: "200" or "400 invalid_grant".
func (r *Response) Outcome() string {
	var body struct {
		Error string `json:"error"`
	}
	if err := json.Unmarshal([]byte(r.Body), &body); err != nil || body.Error == "" {
		return strconv.Itoa(r.Status)
	}
	return strconv.Itoa(r.Status) + " " + body.Error
}

// Want ends the test unless r has this Outcome.
func (r *Response) Want(outcome string) *Response {
	r.t.Helper()
	if got := r.Outcome(); got != outcome {
		r.t.Fatalf("%s: got %s, want %s\n%.500s", r.path, got, outcome, r.Body)
	}
	return r
}

// Decode reads the body, which must be JSON, into v.
func (r *Response) Decode(v any) {
	r.t.Helper()
	if err := json.Unmarshal([]byte(r.Body), v); err != nil {
		r.t.Fatalf("%s: status %d: %v\n%.500s", r.path, r.Status, err, r.Body)
	}
}
