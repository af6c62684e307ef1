package rig

import (
	"bytes"
	"encoding/json"
	"io"
	"net"
	"net/http"
	"net/http/httputil"
	"net/url"
	"slices"
	"strings"
	"testing"
)

// JSON is a JSON object.
type JSON = map[string]any

// Text returns v as JSON text.
func Text(t testing.TB, v any) string {
	t.Helper()
	text, err := json.Marshal(v)
	check(t, err)
	return string(text)
}

// Response is a reply that has been read to its end.
type Response struct {
	Status int
	Header http.Header
	Body   string
	URL    *url.URL // of the request

	t testing.TB
}

// Request builds a request. Headers are pairs of name and value; an empty value
// removes the header, and Host sets the request's host.
func Request(t testing.TB, method, target, body string, headers ...string) *http.Request {
	t.Helper()
	req, err := http.NewRequest(method, target, strings.NewReader(body))
	check(t, err)
	for i := 0; i < len(headers); i += 2 {
		name, value := headers[i], headers[i+1]
		switch {
		case name == "Host":
			req.Host = value
		case value == "":
			req.Header.Del(name)
		default:
			req.Header.Set(name, value)
		}
	}
	return req
}

// Do sends a Request, without cookies and without following redirects.
func Do(t testing.TB, method, target, body string, headers ...string) *Response {
	t.Helper()
	return send(t, httpClient(""), Request(t, method, target, body, headers...))
}

// Get is Do for a GET.
func Get(t testing.TB, target string, headers ...string) *Response {
	t.Helper()
	return Do(t, http.MethodGet, target, "", headers...)
}

const formType = "application/x-www-form-urlencoded"

// PostForm is Do for a form.
func PostForm(t testing.TB, target string, form url.Values, headers ...string) *Response {
	t.Helper()
	headers = append([]string{"Content-Type", formType}, headers...)
	return Do(t, http.MethodPost, target, form.Encode(), headers...)
}

// PostJSON is Do for a JSON body.
func PostJSON(t testing.TB, target string, body any, headers ...string) *Response {
	t.Helper()
	headers = append([]string{"Content-Type", "application/json"}, headers...)
	return Do(t, http.MethodPost, target, Text(t, body), headers...)
}

// transport connects from the IP address from, unless that is empty. It keeps no connection, so that none outlives
// a restart.
func transport(from string) *http.Transport {
	var dialer net.Dialer
	if from != "" {
		dialer.LocalAddr = &net.TCPAddr{IP: net.ParseIP(from)}
	}
	return &http.Transport{DialContext: dialer.DialContext, DisableKeepAlives: true}
}

func httpClient(from string) *http.Client {
	return &http.Client{
		Transport:     transport(from),
		Timeout:       Patience,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
}

func send(t testing.TB, c *http.Client, req *http.Request) *Response {
	t.Helper()
	res, err := c.Do(req)
	check(t, err)
	defer func() { _ = res.Body.Close() }()
	body, err := io.ReadAll(res.Body)
	check(t, err)
	return &Response{Status: res.StatusCode, Header: res.Header, Body: string(body), URL: req.URL, t: t}
}

// Want ends the test unless the status is one of those given.
func (r *Response) Want(statuses ...int) *Response {
	r.t.Helper()
	if !slices.Contains(statuses, r.Status) {
		location := r.Header.Get("Location")
		r.t.Fatalf("%s: status %d, want %v; Location %q\n%.1500s", r.URL.Path, r.Status, statuses, location, r.Body)
	}
	return r
}

// WantError ends the test unless the reply is that OAuth error.
func (r *Response) WantError(status int, code string) *Response {
	r.t.Helper()
	r.Want(status)
	if r.JSON()["error"] != code {
		r.t.Fatalf("%s: got %s, want the error %s", r.URL.Path, r.Body, code)
	}
	return r
}

// Decode reads the body, which must be JSON, into v.
func (r *Response) Decode(v any) {
	r.t.Helper()
	if err := json.Unmarshal([]byte(r.Body), v); err != nil {
		r.t.Fatalf("%s: status %d, %v\n%.1500s", r.URL.Path, r.Status, err, r.Body)
	}
}

// JSON returns the body, which must be an object.
func (r *Response) JSON() (v JSON) {
	r.t.Helper()
	r.Decode(&v)
	return v
}

// HoldBody makes a ReverseProxy send the body from memory. Its server closes the original when the
// reply begins, and a Transport that looks for the body's end only then drops the reply.
func HoldBody(r *httputil.ProxyRequest) {
	body, _ := io.ReadAll(r.In.Body)
	if len(body) > 0 {
		r.Out.Body = io.NopCloser(bytes.NewReader(body))
	}
}
