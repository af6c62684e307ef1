package team_test

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestWhatCameFromAVariableIsNeverShown(t *testing.T) {
	t.Parallel()
	const key, shortKey = "sk-live-4fK9x2", "zq7w"
	backend := rig.NewBackend(t, func(w http.ResponseWriter, r *http.Request) {
		switch {
		case strings.HasSuffix(r.URL.Path, "/moved"):
			http.Redirect(w, r, "/v2"+r.URL.Path, http.StatusFound)
		case strings.HasSuffix(r.URL.Path, "/sse") && r.Method == http.MethodGet:
			w.Header().Set("Content-Type", "text/event-stream")
			_, _ = fmt.Fprintf(w, "event: endpoint\ndata: /%s/messages\n\n", key)
		case strings.HasSuffix(r.URL.Path, "/mcp"):
			rig.Answer(w, r)
		default:
			http.Error(w, "Cannot POST "+r.URL.Path+" with "+r.Header.Get("X-Key"), http.StatusNotFound)
		}
	})
	origin, nobody := strings.TrimSuffix(backend.URL, "/mcp"), "http://"+rig.FreeAddr(t)
	servers := rig.JSON{
		"works":  rig.JSON{"backend": origin + "/${KEY}/mcp"},
		"down":   rig.JSON{"backend": nobody + "/${SHORT}/mcp"},
		"whole":  rig.JSON{"backend": "${MOVED}"},
		"lost":   rig.JSON{"backend": origin + "/${KEY}/lost", "headers": rig.JSON{"X-Key": "${KEY}"}},
		"legacy": rig.JSON{"backend": origin + "/${KEY}/sse"},
		"chatty": rig.JSON{
			"command": []string{command(t, "")[0], "-e", "console.error('my key is', process.env.K)"},
			"env":     rig.JSON{"K": "${KEY}"},
		},
		"missing": rig.JSON{"command": []string{"/nowhere/${KEY}"}},
	}
	u := rig.Start(t, rig.Options{
		YAML: "servers: " + rig.Text(t, servers),
		Env:  []string{"KEY=" + key, "SHORT=" + shortKey, "MOVED=" + origin + "/" + key + "/moved"},
	})
	browser, client := u.Browser(t), u.Register(t, nil)
	var shown string
	for name := range servers {
		endpoint := u.URL + "/" + name + "/mcp"
		token := client.Exchange(
			browser.Approve(client.AuthorizeURL(url.Values{"resource": {endpoint}}), rig.Admin).Code(), nil,
		).Tokens().Access
		shown += rig.Initialize(t, endpoint, token).Body +
			browser.Open(u.URL+"/admin/servers/show?name="+name).Want(200).Body
		if name == "legacy" {
			announced := rig.Get(t, endpoint, "Authorization", "Bearer "+token).Body
			wantText(t, announced, "sessionId=")
			wantNone(t, announced, base64.RawURLEncoding.EncodeToString([]byte("/" + key))[:12])
		}
	}
	rig.Eventually(t, "the child's complaint", func() bool { return strings.Contains(u.Log(), "my key is") })
	check := u.Run("config", "check")
	shown += browser.Open(u.URL+"/admin/servers").Body + check.Stdout + check.Stderr + u.Stdout() + u.Log()
	wantNone(t, shown, key, "/"+shortKey+"/")
	wantText(t, shown, "/${SHORT}/mcp", "Cannot POST /${KEY}/lost with ${KEY}", "my key is ${KEY}")

	for _, r := range backend.Received() {
		if _, claims := rig.DecodeJWT(t, r.Header.Get("X-Usher-Assertion")); r.URI == "/"+key+"/mcp" &&
			claims["aud"] != origin+r.URI {
			t.Errorf("the assertion is for %v", claims["aud"])
		}
	}
}
