// Outside is a module of somebody else's, for scripts/dist-test: usher issues a token, client gets it, guard checks it.
// Its argument is the usher command, which adds the machine client.
package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"strings"

	"github.com/usher-mcp/usher"
	"github.com/usher-mcp/usher/client"
	"github.com/usher-mcp/usher/guard"
)

func main() {
	mux := http.NewServeMux()
	issuer := httptest.NewServer(mux)
	server := httptest.NewUnstartedServer(nil)
	resource := "http://" + server.Listener.Addr().String() + "/mcp"
	settings := fmt.Appendf(nil, "servers: {own: {resource: %q, tools: [greet]}}\n", resource)
	check(os.WriteFile("usher.yaml", settings, 0o600))
	s, err := usher.New(context.Background(), usher.Config{URL: issuer.URL, File: "usher.yaml"})
	check(err)
	mux.Handle("/", s)

	g, err := guard.New(guard.Config{Resource: resource, Issuer: issuer.URL})
	check(err)
	server.Config.Handler = g.Protect(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprint(w, "hello, ", guard.CallerFrom(r.Context()).Subject)
	}))
	server.Start()

	args := []string{"client", "add", "ci", "--grant", "client_credentials", "--resource", resource, "--json"}
	out, err := exec.Command(os.Args[1], args...).Output()
	check(err)
	var added struct {
		Secret string `json:"client_secret"`
	}
	check(json.Unmarshal(out, &added))
	c, err := client.New(client.Config{
		ServerURL:    resource,
		Grant:        "client_credentials",
		ClientID:     "ci",
		ClientSecret: added.Secret,
		Store:        client.FileStore("home"),
	})
	check(err)
	res, err := (&http.Client{Transport: c}).Post(resource, "application/json",
		strings.NewReader(`{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"greet"}}`))
	check(err)
	body, err := io.ReadAll(res.Body)
	check(err)
	fmt.Println(res.StatusCode, string(body))
	check(s.Close())
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
