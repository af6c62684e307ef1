package standalone

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"os/exec"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"

	"github.com/usher-mcp/usher/e2e/rig"
)

// The server gives a request 10 seconds to arrive. That must not cut a reply that takes longer.
func TestAReplyOutlastsTheTimeToSendARequest(t *testing.T) {
	t.Parallel()
	backend := rig.NewBackend(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Baggage") != "slow" {
			rig.Answer(w, r)
			return
		}
		select {
		case <-time.After(12 * time.Second):
		case <-r.Context().Done():
		}
		w.Header().Set("Content-Type", "text/event-stream")
		_, _ = io.WriteString(w, ": at last\n\n")
	})
	listener, addr := newIdentity(t), rig.FreeAddr(t)
	issuer := "https://" + addr
	u := rig.New(t, rig.Options{YAML: fmt.Sprintf(
		"listen: %s\ntls: {cert_file: %q, key_file: %q}\nservers: {mcp: {backend: %q, path: /mcp}}\n",
		addr, listener.certFile, listener.keyFile, backend.URL)})
	background(t, exec.CommandContext(t.Context(), rig.Binary(t), "serve",
		"--data", u.Data, "--config", file(t, u.YAML)))
	rig.Eventually(t, "usher to listen", func() bool { return answers(trusting(listener), issuer+"/healthz") })
	machine := addMachine(t, u, "ci", issuer+"/mcp")
	login := clientcredentials.Config{ClientID: "ci", ClientSecret: machine.Secret, TokenURL: issuer + "/oauth/token"}
	token, err := login.Token(context.WithValue(t.Context(), oauth2.HTTPClient, trusting(listener)))
	check(t, err)

	var requests sync.WaitGroup
	for _, major := range []int{1, 2} {
		for method, body := range map[string]string{"GET": "", "POST": `{"jsonrpc":"2.0","id":1,"method":"ping"}`} {
			client := trusting(listener)
			client.Transport.(*http.Transport).ForceAttemptHTTP2 = major == 2
			r := rig.Request(t, method, issuer+"/mcp", body,
				"Authorization", "Bearer "+token.AccessToken, "Content-Type", "application/json", "Baggage", "slow")
			requests.Go(func() {
				res, err := client.Do(r)
				if err != nil {
					t.Errorf("%s over HTTP/%d: %v", method, major, err)
					return
				}
				defer res.Body.Close()
				text, _ := io.ReadAll(res.Body)
				if res.ProtoMajor != major || !strings.Contains(string(text), "at last") {
					t.Errorf("%s over HTTP/%d: %s %s %q", method, major, res.Proto, res.Status, text)
				}
			})
		}
	}
	requests.Wait()
}
