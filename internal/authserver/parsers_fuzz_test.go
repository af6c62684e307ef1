package authserver

import (
	"encoding/json"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/usher-mcp/usher/internal/identity/session"
)

func FuzzCredentialsReadAlikeFromBasicAndTheBody(f *testing.F) {
	f.Add("https://app.example/client.json", "a+b%20:c", "other")
	f.Add("app", "", "")
	f.Add("grüß \x00", "%", "%")
	f.Fuzz(func(t *testing.T, id, secret, inBody string) {
		r := &http.Request{Header: http.Header{}, PostForm: url.Values{"client_secret": {inBody}}}
		r.SetBasicAuth(url.QueryEscape(id), url.QueryEscape(secret))
		gotID, gotSecret, err := credentials(r)
		agree := inBody == "" || inBody == secret
		changed := gotID != id || gotSecret != secret
		if agree != (err == nil) || (agree && changed) {
			t.Errorf("%q and %q, with %q in the body, read as %q and %q, %v", id, secret, inBody, gotID, gotSecret, err)
		}
	})
}

func FuzzPromptsSurviveTheirFlow(f *testing.F) {
	for _, query := range []string{
		"prompt=none&id_token_hint=a.b.c&nonce=n", "prompt=none+login", "prompt=consent&max_age=0",
		"max_age=9223372036854775807", "max_age=-1", "nonce=%ff", "request_uri=x",
	} {
		f.Add(query)
	}
	f.Fuzz(func(t *testing.T, query string) {
		params, _ := url.ParseQuery(query) // what is left of it is input too
		p, err := readPrompts(params)
		if err != nil {
			return
		}
		if p.Silent && p.Ask || p.SignedAfter > time.Now().UnixMilli() || p.Nonce != params.Get("nonce") {
			t.Errorf("%q reads as %+v", query, p)
		}
		var back prompts
		if text, err := json.Marshal(p); err != nil || json.Unmarshal(text, &back) != nil || back != p {
			t.Errorf("%+v comes back as %+v, %v", p, back, err)
		}
	})
}

func FuzzSignInEndsOnThisSite(f *testing.F) {
	for _, next := range []string{
		"/admin/users?q=a%20b", "/device?user_code=AB-CD", "//other.test/admin",
		"/admin/../\\other.test", "/account\n", "https://other.test/admin",
	} {
		f.Add(next)
	}
	site := &url.URL{Scheme: "https", Host: "usher.test", Path: "/login"}
	f.Fuzz(func(t *testing.T, asked string) {
		next := session.Next(&http.Request{Form: url.Values{"next": {asked}}})
		to, err := site.Parse(next)
		if err != nil || to.Scheme != site.Scheme || to.Host != site.Host || strings.ContainsAny(next, "\\\t\r\n ") {
			t.Errorf("%q leads to %v, %v", asked, to, err)
		}
	})
}
