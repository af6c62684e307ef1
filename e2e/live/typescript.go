package live

import (
	"encoding/json"
	"errors"
	"fmt"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

// typeScript is the Client that runs the TypeScript SDK, in a script that takes one JSON command a line.
type typeScript struct {
	*Script
	person Person
}

// reply is a line from e2e/js/client.js.
type reply struct {
	Authorize, Error, Text, Version string
	Tools                           []string
	Tokens                          rig.Tokens
}

// TypeScript connects @modelcontextprotocol/sdk, which is told nothing but the endpoint.
func TypeScript(t testing.TB, endpoint string, person Person) Client {
	t.Helper()
	c, err := TypeScriptByDocument(t, endpoint, "", person)
	check(t, err)
	return c
}

// TypeScriptByDocument is TypeScript for a client whose id is the URL of a metadata
// document, which must list http://127.0.0.1/callback. Without a URL it registers.
func TypeScriptByDocument(t testing.TB, endpoint, documentURL string, person Person) (Client, error) {
	t.Helper()
	c := &typeScript{Script: Start(t, "client.js", endpoint, Callback(t), documentURL), person: person}
	_, err := c.do(rig.JSON{"op": "connect"})
	return c, err
}

func (c *typeScript) send(command rig.JSON) (r reply) {
	c.t.Helper()
	check(c.t, json.NewEncoder(c.stdin).Encode(command))
	check(c.t, json.Unmarshal([]byte(c.Line()), &r))
	return r
}

// do sends a command. If the SDK asks for authorization, do has the Person give it, and sends the command again.
func (c *typeScript) do(command rig.JSON) (reply, error) {
	c.t.Helper()
	r := c.send(command)
	if r.Authorize != "" {
		back := c.person(r.Authorize)
		if !back.Query().Has("code") {
			return r, fmt.Errorf("authorization ended without a code, at %s", back)
		}
		r = c.send(rig.JSON{"op": "finish", "code": back.Query().Get("code")})
		if r.Error == "" {
			r = c.send(command)
		}
	}
	switch {
	case r.Error != "":
		return r, errors.New(r.Error)
	case r.Authorize != "":
		return r, errors.New("the client asks for authorization again")
	}
	return r, nil
}

func (c *typeScript) Tools() ([]string, error) {
	r, err := c.do(rig.JSON{"op": "list"})
	return r.Tools, err
}

func (c *typeScript) Call(tool string, arguments rig.JSON) (string, error) {
	r, err := c.do(rig.JSON{"op": "call", "name": tool, "arguments": arguments})
	return r.Text, err
}

func (c *typeScript) Version() string    { return c.send(rig.JSON{"op": "status"}).Version }
func (c *typeScript) Tokens() rig.Tokens { return c.send(rig.JSON{"op": "status"}).Tokens }
func (c *typeScript) Expire()            { c.send(rig.JSON{"op": "expire"}) }
