package gateway_test

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

func answerWith(status int, body string, headers ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		for i := 0; i < len(headers); i += 2 {
			w.Header().Set(headers[i], headers[i+1])
		}
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	}
}

func TestWhatABackendMayReturn(t *testing.T) {
	t.Parallel()
	elsewhere, down := rig.NewBackend(t, nil), "http://"+rig.FreeAddr(t)+"/mcp"
	const failure = `{"jsonrpc":"2.0","id":1,"error":{"code":-32602,"message":"no"}}`
	s := start(t, "servers: {down: {backend: '"+down+"?key=hidden-key'}}", onMessage(map[string]http.HandlerFunc{
		"page": answerWith(200, "<script>1</script>", "Content-Type", "text/html", "Set-Cookie", "a=b", "Refresh", "0",
			"Content-Security-Policy", "script-src *", "Clear-Site-Data", `"*"`,
			"Access-Control-Allow-Credentials", "true"),
		"challenge": answerWith(401, "backend-text", "WWW-Authenticate", `Bearer realm="backend-text"`),
		"moved":     answerWith(307, "", "Location", elsewhere.URL+"/"),
		"sibling":   answerWith(307, "", "Location", "/private"),
		"failure":   answerWith(400, failure, "Content-Type", "application/json"),
		"half": func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Type", "application/json")
			_, _ = io.WriteString(w, `{"jsonrpc":`)
			_ = http.NewResponseController(w).Flush()
			panic(http.ErrAbortHandler)
		},
	}))

	t.Run("no script and no cookie", func(t *testing.T) {
		wantHeader(t, echo(t, s.MCP, s.token, "page").Header,
			"Content-Security-Policy", "sandbox", "X-Content-Type-Options", "nosniff",
			"Set-Cookie", "", "Refresh", "", "Clear-Site-Data", "", "Access-Control-Allow-Credentials", "")
	})
	t.Run("its own errors", func(t *testing.T) {
		wantText(t, echo(t, s.MCP, s.token, "failure").Want(400).Body, failure)
	})
	t.Run("no challenge", func(t *testing.T) {
		res := echo(t, s.MCP, s.token, "challenge").Want(502)
		if res.Header.Get("WWW-Authenticate") != "" || strings.Contains(res.Body, "backend-text") {
			t.Errorf("got %v %s", res.Header, res.Body)
		}
		wantText(t, s.Log(), s.backend.URL+" answered 401")
	})
	t.Run("no redirect", func(t *testing.T) {
		for _, message := range []string{"moved", "sibling"} {
			wantHeader(t, echo(t, s.MCP, s.token, message).Want(502).Header, "Location", "")
			if n := len(s.received(message)) + len(elsewhere.Received()); n != 1 {
				t.Errorf("%s was sent %d times", message, n)
			}
		}
	})
	t.Run("half a reply does not pass for a whole one", func(t *testing.T) {
		if got := <-begin(t, s.echoRequest(t, s.token, "half")); got.status == 200 {
			if body, err := io.ReadAll(got.body); err == nil {
				t.Errorf("%s ended cleanly", body)
			}
		}
	})
	t.Run("a backend that is down is named in the log only", func(t *testing.T) {
		endpoint := s.URL + "/down/mcp"
		if body := rig.Ping(
			t, endpoint, s.login(s.client, endpoint).Access,
		).Want(502).Body; strings.Contains(body, "127.0.0.1") {
			t.Errorf("the client got %s", body)
		}
		wantText(t, s.Log(), "no answer from "+down)
		if strings.Contains(s.Log(), "hidden-key") {
			t.Error("the backend's query is in the log")
		}
	})
}

func TestARedirectToTheFinalSlashIsAbsorbed(t *testing.T) {
	t.Parallel()
	s := start(t, "", func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/mcp" {
			http.Redirect(w, r, "http://"+r.Host+"/mcp/", http.StatusTemporaryRedirect)
			return
		}
		rig.Answer(w, r)
	})
	res := echo(t, s.MCP, s.token, "first").Want(200)
	wantText(t, res.Body, "first")
	if got := s.passes(t, s.MCP, s.token); strings.Contains(fmt.Sprint(res.Header, res.Body), got.Host) ||
		len(s.received(got.Body)) != 1 {
		t.Errorf("the backend's address leaked, or the redirect was not remembered: %v", res.Header)
	}
	rig.OpenStream(t, s.MCP, s.token).WantLine("id: first")
}
